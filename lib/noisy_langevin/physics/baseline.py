"""The baseline m(t) in y = x + m(t) + noise: a trend, cycles, and multiples of known series."""

import base64
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from numpy.polynomial.legendre import legvander

from .curves import Harmonics, Splines

_BLOCK = 2**14  # samples whose terms are held at once


def blocks_of(n: int) -> list[slice]:
    return [slice(first, first + _BLOCK) for first in range(0, n, _BLOCK)]


@dataclass(frozen=True, eq=False, repr=False)
class Baseline:
    """`weights` has one entry for each row of `slopes`."""

    span: list[float]  # of the fitted times
    trend: int = 0  # its degree, or one less than its knots
    spline: bool = False
    periods: list[float] = field(default_factory=list)  # as first given
    harmonics: list[int] = field(default_factory=list)  # of each cycle
    refined: list[int] = field(default_factory=list)  # the cycles whose periods are fitted
    covariates: int = 0
    weights: Array = field(default_factory=lambda: np.zeros(0))
    level: float = 0.0  # which is taken off, to make the mean zero
    samples: list[Array] = field(default_factory=list)  # m at the fitted samples of y
    checksum: int = 0  # of those, by which y is known again
    dated: bool = False  # whether the times count from 1970

    def blocks(self) -> list[Array]:
        """The weights of the trend, each cycle, the covariates, and the changes of frequency."""
        sizes = [self.trend, *(2 * count for count in self.harmonics), self.covariates]
        return np.split(self.weights, np.cumsum(sizes))

    def fitted_periods(self) -> Array:
        """A change of frequency is counted in turns over the span."""
        frequencies = 1 / np.array(self.periods, dtype=float)
        frequencies[self.refined] += self.blocks()[-1] / np.ptp(self.span)
        return 1 / frequencies

    def terms(self, t: Array, known: Array) -> Array:
        """[term, sample]: what the trend, the cycles and the `known` covariates are sums of."""
        t, half = t - np.mean(self.span), np.ptp(self.span) / 2
        trend = legvander(t / half, self.trend)
        if self.spline:
            trend = Splines(np.linspace(-1, 1, self.trend + 1).tolist())(t / half)
        cycles = map(Harmonics, self.fitted_periods(), self.harmonics)
        return np.vstack([trend.T[1:], *(cycle(t).T[1:] for cycle in cycles), known])

    def slopes(self, t: Array, known: Array) -> Array:
        """[weight, sample]: the terms, and then how m moves with each refined frequency."""
        terms, rows = self.terms(t, known), []
        turning = 2 * np.pi * (t - np.mean(self.span)) / np.ptp(self.span)
        for cycle in self.refined:
            first = self.trend + 2 * sum(self.harmonics[:cycle])
            part = slice(first, first + 2 * self.harmonics[cycle])
            multiples = 1 + np.arange(self.harmonics[cycle])
            (a, b), (cos, sin) = ((v[part][0::2], v[part][1::2]) for v in (self.weights, terms))
            rows.append(turning * ((multiples * b) @ cos - (multiples * a) @ sin))
        return np.vstack([terms, *rows])

    def __call__(self, t: Array, known: Array | None = None) -> Array:
        """m at the times t. `known` holds the covariates there, as [covariate, sample]."""
        known = np.empty((0, len(t))) if known is None else known
        if len(known) != self.covariates:
            raise ValueError(
                f"The model's baseline has {self.covariates} covariates, but {len(known)} are "
                "known here. Give the covariates, in the form of y, or subtract the baseline."
            )
        values = np.empty(len(t))
        for part in blocks_of(len(t)):
            terms = self.terms(t[part], known[:, part])
            values[part] = self.weights[: len(terms)] @ terms - self.level
        return values

    def at(self, times: Any, dt: float, n: int, known: Array) -> Array:
        """m at these times. Without them, n samples begin where the fitted series did."""
        t = self.span[0] + dt * np.arange(n) if times is None else np.asarray(times, float)
        return self(t, known)

    def in_form(self) -> Any:
        """`samples` in the form of y."""
        return self.samples if len(self.samples) > 1 else self.samples[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Baseline) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"<baseline with weights {self.weights.tolist()}>"

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers. The many samples are packed as little-endian floats in base64."""
        packed = [base64.b64encode(part.astype("<f8").tobytes()).decode() for part in self.samples]
        return asdict(self) | {"weights": self.weights.tolist(), "samples": packed}

    @classmethod
    def from_dict(cls, record: dict) -> "Baseline":
        samples = [np.frombuffer(base64.b64decode(part), "<f8") for part in record["samples"]]
        weights = np.array(record["weights"], dtype=float)
        record = record | {"weights": weights, "samples": samples}
        return cls(**record)
