"""The result of a reconstruction: its numbers, its display and its JSON form."""

import html
import json
import textwrap
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._compile import Array
from ._files import write_text
from .model import CONVENTION, Model, Parameters
from .series import Units

FORMAT = 1
_PLAIN = ("dt", "n", "method", "warnings", "converged", "log_likelihood", "settings", "source")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, its errors, and the reasons not to trust it."""

    model: Model
    warnings: list[str]
    method: str
    dt: float
    n: int  # samples used
    converged: bool
    log_likelihood: float | None  # None for the moment methods
    settings: dict[str, Any]  # what the method chose, or was told
    source: dict[str, Any]  # what was read
    # Errors are kept in standardised units: in powers of x, a large offset would erase them.
    _units: Units = field(kw_only=True)
    _covariance: Array = field(kw_only=True)

    @property
    def covariance(self) -> Array:
        """Of (σ, d10, d11, ..., d20, d21, ...)."""
        change = self._units.matrix(len(self.model.drift), len(self.model.diffusion))
        # It is σ² that has Gaussian errors. σ's is such that σ ± 1.96 errors holds all of the
        # 95% interval of σ², with a margin so that it holds σ = 0 when that interval does.
        sigma, error = self.model.sigma, change[0, 0] * np.sqrt(self._covariance[0, 0])
        ends = np.sqrt(np.maximum(sigma**2 + np.array([-1.96, 1.96]) * error, 0))
        change[0, 0] *= abs(ends - sigma).max() / 1.95 / error
        return change @ self._covariance @ change.T

    @property
    def stderr(self) -> Parameters:
        """Standard errors: .sigma, .drift and .diffusion."""
        errors = np.sqrt(abs(np.diag(self.covariance)))
        return Parameters.from_vector(errors, len(self.model.drift) - 1)

    def stderr_at(self, x: ArrayLike) -> tuple[Array, Array]:
        """The standard errors of D1(x) and D2(x)."""
        z = (np.asarray(x, dtype=float) - self._units.centre) / self._units.scale
        errors, first = [], 1
        for order, count in enumerate((len(self.model.drift), len(self.model.diffusion)), 1):
            powers, own = z[..., None] ** np.arange(count), slice(first, first + count)
            variance = ((powers @ self._covariance[own, own]) * powers).sum(axis=-1)
            errors.append(np.sqrt(abs(variance)) * self._units.scale**order / self.dt)
            first += count
        return errors[0], errors[1]

    def to_json(self) -> str:
        """The fit as one JSON object, described in docs/reference.md."""
        record = {"format": FORMAT, "convention": CONVENTION, **self.model.to_dict()}
        record |= {"stderr": self.stderr.to_dict(), **{key: getattr(self, key) for key in _PLAIN}}
        record["standardised"] = {**asdict(self._units), "covariance": self._covariance.tolist()}
        return json.dumps(record, indent=2, allow_nan=False)

    def save(self, path: str | Path) -> None:
        write_text(path, self.to_json() + "\n")

    @classmethod
    def load(cls, path: str | Path) -> "Fit":
        """Read what `save` or `noisy-langevin fit --json` wrote."""
        try:
            record = json.loads(Path(path).read_bytes())
            if record["format"] != FORMAT:
                raise ValueError(f"it has format {record['format']}; upgrade noisy-langevin")
            standardised = record["standardised"]
            return cls(
                Model(record["drift"], record["diffusion"], record["sigma"]),
                **{key: record[key] for key in _PLAIN},
                _covariance=np.array(standardised.pop("covariance"), dtype=float),
                _units=Units(**standardised),
            )
        except KeyError as error:
            raise ValueError(f"{path} is not a saved fit: it has no {error}.") from None
        except (OSError, TypeError, ValueError) as error:
            raise ValueError(f"Cannot load a fit from {path}: {error}.") from None

    def _facts(self) -> list[tuple[str, str]]:
        source = self.source
        unit = f" {source['time_unit']}" if source.get("time_unit") else ""
        data = f"{self.n:,} samples used, {source['missing']:,} missing, dt = {self.dt:.6g}{unit}"
        if source["trajectories"] > 1:
            data += f", {source['trajectories']:,} trajectories"
        settings = ", ".join(
            f"{name.replace('_', ' ')} {f'{value:.4g}' if isinstance(value, float) else value}"
            for name, value in self.settings.items()
        )
        facts = [("Read", source["description"])] if "description" in source else []
        facts += [("Data", data), *(("Note", note) for note in source.get("notes", ()))]
        return [*facts, ("Method", f"{self.method}; {settings}"), ("Model", CONVENTION)]

    def _rows(self) -> list[tuple[str, str, str]]:
        rows = []
        for name, value, error in zip(
            self.model.names, self.model.vector, self.stderr.vector, strict=True
        ):
            digits = np.clip(np.log10(abs(value) / error + 1) + 2.5, 3, 12) if error else 6
            rows.append((name, f"{value:#.{int(digits)}g}", f"{error:#.2g}"))
        return rows

    def __repr__(self) -> str:
        def paragraph(label: str, text: str) -> str:
            indents: Any = {"initial_indent": f"{label + ':':9}", "subsequent_indent": " " * 9}
            return textwrap.fill(
                text, 96, break_on_hyphens=False, break_long_words=False, **indents
            )

        lines = [paragraph(*fact) for fact in self._facts()]
        lines += ["", *(f"  {name:6}{value:>14} ± {error}" for name, value, error in self._rows())]
        warnings = [paragraph("Warning", warning) for warning in self.warnings]
        return "\n".join([*lines, "", *(warnings or ["No warnings."])])

    def _repr_html_(self) -> str:
        def table(rows: Any, align: str) -> str:
            def row(head: str, *cells: str) -> str:
                # Each $ gets an element of its own, so that MathJax finds no pair of them.
                texts = [html.escape(cell).replace("$", "<span>$</span>") for cell in cells]
                body = "".join(f'<td style="text-align:{align}">{text}</td>' for text in texts)
                return f"<tr><th>{head}</th>{body}</tr>"

            kind = "tex2jax_ignore mathjax_ignore"
            return f'<table class="{kind}">{"".join(row(*cells) for cells in rows)}</table>'

        estimates = [(name, value, f"± {error}") for name, value, error in self._rows()]
        verdict = [("⚠ Warning", text) for text in self.warnings] or [("Checks", "No warnings.")]
        return table(estimates, "right") + table([*self._facts(), *verdict], "left")
