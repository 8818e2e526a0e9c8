"""What every kind of fit has: findings, a verdict, a record of its making, and a JSON form."""

import codecs
import json
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from types import NoneType
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.findings import Finding, sample_name
from langevin_paper.folders import write_text
from langevin_paper.validation import finite, positive, whole
from numpy.typing import NDArray

from . import text
from .findings import concern, saved_findings, verdict_of
from .grading import with_both_errors
from .numbers import SUPERSCRIPTS, Quantity
from .statistics import bic

_SPELLINGS = {"±": "+/-", "−": "-", "·": "*", "µ": "u", "°": "deg"}
_SPELLINGS |= {raised: f"^{digit}" for digit, raised in enumerate(SUPERSCRIPTS)}
# The types that the entries of a saved fit may have.
_ENTRIES = {
    "dt": [float, int],
    "n": [int],
    "converged": [bool],
    "settings": [dict],
    "source": [dict],
}
_SOURCE = {"notes": [list], "description": [str], "column": [str], "unit": [str]}
_SOURCE |= {"time_unit": [str, NoneType], "uneven": [bool], "choice": [list]}
_FINDING = {"kind": [str], "text": [str], "options": [dict], "samples": [list]}
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    IndexError,
    OSError,
    RecursionError,
    TypeError,
    ValueError,
)
_ROUNDING = 1e-6  # of a covariance's largest entry


class Evidence(NamedTuple):
    """What it takes to compare two likelihoods of one series. It is not saved."""

    densities: NDArray  # the log density of each z given its past; NaN if it was not predicted
    scale: float  # of z
    parameters: float  # a spline counts by how freely it bends


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    findings: list[Finding]  # the reasons not to trust the fit, in the order of their printing
    dt: float
    n: int  # samples used
    settings: dict[str, Any]  # what the method chose, or was told
    source: dict[str, Any]  # what was read
    converged: bool = True
    assessment: dict[str, Any] = field(default_factory=dict)  # see grading.py; the command adds it
    _evidence: Evidence | None = None

    FORMATS: ClassVar[tuple]  # of its JSON, the oldest first

    def __post_init__(self) -> None:
        object.__setattr__(self, "findings", sorted(self.findings, key=concern))

    @property
    def warnings(self) -> list[str]:
        """The texts of the findings."""
        return [finding.text for finding in self.findings]

    @property
    def verdict(self) -> str:
        """One of "describes", "may describe", "does not describe" and "failed"."""
        return verdict_of(self.findings, self.converged)

    def table(self) -> Any:
        """A DataFrame of all the numbers that are printed: value, error, unit, and any note."""
        import pandas as pd  # slow to import

        with np.errstate(all="ignore"):
            rows = [quantity[:-1] for quantity in (*self._quantities(), *with_both_errors(self))]
        table = pd.DataFrame(rows, columns=Quantity._fields[:-1]).set_index("name")
        return table.astype({"value": float, "error": float})

    def to_json(self) -> str:
        raise NotImplementedError

    def _quantities(self) -> list[Quantity]:
        raise NotImplementedError

    def _blocks(self) -> list[text.Block]:
        raise NotImplementedError

    @classmethod
    def _from_record(cls, record: dict, **fields: Any) -> Self:
        raise NotImplementedError

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read what `save` or `noisy-langevin fit --json` wrote. See also `nl.load_fit`."""
        with saved_fit(path) as record:
            return cls._read(record)

    @classmethod
    def _read(cls, record: dict) -> Self:
        if (kind := kind_of(record["format"])) != kind_of(cls.FORMATS[0]):
            remedy = f"use noisy_langevin.load_fit, or {kind or 'noisy_langevin'}.Fit.load"
            raise ValueError(f"it has format {record['format']}, of another kind of fit; {remedy}")
        if record["format"] not in cls.FORMATS:
            raise ValueError(f"it has format {record['format']}; upgrade noisy-langevin")
        fit = cls._from_record(record, **_shared_fields(record))
        repr(fit), fit.to_json()  # which use every entry, so that a damaged one fails here
        return fit

    @np.errstate(all="ignore")
    def __repr__(self) -> str:
        return text.as_text(self._blocks())

    @np.errstate(all="ignore")
    def _repr_html_(self) -> str:
        return text.as_html(self._blocks())

    def save(self, path: str | Path) -> None:
        write_text(path, self.to_json() + "\n")

    def __str__(self) -> str:
        """Printable even where the output lacks Greek letters, as a Windows code page does."""
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        return repr(self).encode(encoding, SPELL_OUT).decode(encoding)


AnyResult = TypeVar("AnyResult", bound=Result)


def with_input(
    fit: AnyResult, source: dict[str, Any], doubts: list[Finding], name: Callable = sample_name
) -> AnyResult:
    """The fit, with what is known of its input. Doubts about that come before other cautions.

    `name` turns the number of a sample into words by which the user can find it.
    """
    findings = doubts.copy()
    for finding in fit.findings:
        old, new = ("; ".join(map(way, finding.samples)) for way in (sample_name, name))
        findings.append(replace(finding, text=finding.text.replace(old, new)))
    return replace(fit, source=fit.source | source, findings=findings)


def gain_in_bic(new: Result, old: Result, more: float | None = None) -> float:
    """How far BIC falls to a fit with `more` parameters, on the samples that both predict."""
    if not (new._evidence and old._evidence):
        raise ValueError("Only fresh fits by likelihood can be compared by BIC.")
    gains = np.subtract(new._evidence.densities, old._evidence.densities, dtype=float)
    gains = gains[np.isfinite(gains)] - np.log(new._evidence.scale / old._evidence.scale)
    more = new._evidence.parameters - old._evidence.parameters if more is None else more
    return -bic(gains.sum(), more, len(gains))


def to_record(fit: Result) -> dict[str, Any]:
    """The entries that every saved fit has."""
    record = {key: getattr(fit, key) for key in (*_ENTRIES, "verdict", "warnings")}
    return record | {"findings": [asdict(finding) for finding in fit.findings]} | fit.assessment


def kind_of(version: Any) -> str:
    """The word that a format begins with, unless it is that of a first-order fit."""
    return next((kind for kind in ("inertia", "multivariate") if str(version).startswith(kind)), "")


@contextmanager
def saved_fit(path: str | Path) -> Iterator[dict]:
    """Yield the JSON object in a file. Whatever is wrong with it becomes one clear error."""
    try:
        with np.errstate(all="ignore"):
            yield json.loads(Path(path).read_bytes(), parse_float=_finite, parse_constant=_finite)
    except KeyError as error:
        raise ValueError(f"{path} is not a saved fit: it has no {error}.") from None
    except _DAMAGE as error:
        raise ValueError(f"Cannot load a fit from {path}: {str(error).rstrip('.')}.") from None


def _finite(number: str) -> float:
    return finite("each of its values", float(number))


def _shared_fields(record: dict) -> dict[str, Any]:
    """The inverse of `to_record`, as arguments of a Result."""
    record = {"converged": True} | record  # released fits in several variables lack it
    _check_types(record, _ENTRIES)
    source, findings = record["source"], saved_findings(record)
    _check_types(source, _SOURCE)
    for finding in findings:
        _check_types(asdict(finding), _FINDING)
    positive("dt", record["dt"])
    whole("n", record["n"], 1)
    whole("the number of missing samples", source["missing"], 0)
    whole("the number of trajectories", source["trajectories"], 1)
    low, high = source.get("range", (0, 1))
    positive("the range of the data", high - low)
    assessment = {key: record[key] for key in ("validation", "systematic") if key in record}
    return {key: record[key] for key in _ENTRIES} | {"findings": findings, "assessment": assessment}


def _check_types(entries: dict, types: dict[str, Any]) -> None:
    for key, value in entries.items():
        if key in types and type(value) not in types[key]:
            raise ValueError(f"its {key!r} must be of type {types[key][0].__name__}, not {value!r}")


def saved_covariance(name: str, entries: list) -> Array:
    matrix = np.array(entries, dtype=float)
    slack = _ROUNDING * abs(matrix).max()
    symmetric = matrix.ndim == 2 and np.allclose(matrix, matrix.T, rtol=0, atol=slack)
    if not symmetric or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise ValueError(f"its {name} is not a symmetric, positive semidefinite matrix")
    return matrix


def _spell(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if (name := unicodedata.name(character, "")).startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower()
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (bare or character.encode("ascii", "backslashreplace")).decode()


def _spell_out(error: Any) -> tuple[str, int]:
    """Writes σζ as "sigma zeta" in an encoding that lacks them."""
    words = [_spell(character) for character in error.object[error.start : error.end]]
    spaced = [word + " " if word.isalpha() and len(word) > 1 else word for word in words[:-1]]
    return "".join(spaced) + words[-1], error.end


SPELL_OUT = "noisy_langevin.spell_out"  # a value for the `errors` of a stream or of str.encode
codecs.register_error(SPELL_OUT, _spell_out)
