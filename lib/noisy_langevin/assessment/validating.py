"""The size of a misfit, from a record laid beside simulations of its fit."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array

from .. import multivariate
from ..inputs.time_index import Timed, timed
from ..multivariate.samples import component_of, tables_of
from ..results.fit import OneVariable
from ..results.grading import CLOSE, grade_of, in_words
from ..results.result import Result
from ..trends.detrending import require_driver
from .imitating import imitations, record_of
from .statistics import Statistic, Statistics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COPIES = 24  # simulated pieces in all; their scatter is what chance allows
_CHANCE = 3.0  # standard deviations of that scatter
_PIECE, _TRACKS = 50_000, 50  # the samples in a piece, or its tracks if those are fewer
_POSITIVE = "variogram", "spectrum"  # which are compared by their logarithms
_COLUMNS = ["statistic", "at", "measured", "predicted", "low", "high"]


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """See `validate`."""

    table: pd.DataFrame
    mismatch: float
    gap: float
    holds: tuple[float, float] | None
    _fit: Result
    _details: dict[str, Any]  # see results/grading.py

    @property
    def grade(self) -> str:
        return grade_of(self.mismatch, self.gap)

    def to_dict(self) -> dict[str, Any]:
        """All but the table, as a saved fit holds it."""
        sizes = {"mismatch": self.mismatch, "gap": self.gap} if len(self.table) else {}
        holds = self.holds and list(self.holds)
        return {"grade": self.grade, **sizes, "holds": holds, **self._details}

    def __repr__(self) -> str:
        return in_words(self.to_dict(), self._fit)

    def plot(self, axes: Any = None) -> "Figure":
        """Each statistic with the band that chance allows; in your own `axes` if given."""
        from .figure import plot_validation  # the numerical code must load without matplotlib

        return plot_validation(self.table, self._fit, axes, repr(self))


def validate(
    y: Any,
    dt: Any = None,
    fit: Any = None,
    rng: Any = 0,
    *,
    times: Any = None,
    errors: Any = None,
    covariates: Any = None,
    driver: Any = None,
) -> Validation:
    """Lay y beside simulations of a fit of any kind, with y's own gaps, times and error bars.

    The result has these attributes, and can be printed and plotted.

    table : each `statistic` and where it is taken (`at`), its `measured` and `predicted` value,
        and the band from `low` to `high` that chance allows.
    mismatch : the largest factor between the two variograms that chance does not explain, less 1.
    gap : likewise, the largest difference between two cumulative distributions.
    holds : the shortest and the longest lag of the widest stretch that agrees; or None.
    grade : "close", "rough" or "poor".
    """
    if not isinstance(fit, OneVariable | multivariate.Fit):
        raise ValueError(f"fit must be what reconstruct gives, not a {type(fit).__name__}.")
    components = _components(y, dt, fit, times, errors, covariates, driver)
    if isinstance(fit, OneVariable):
        require_driver(fit.model, components[""].driver)
    record = record_of(list(components.values()), fit)
    n, tracks = len(record.waits), int(np.isinf(record.waits).sum())
    # Each piece of a long record is set beside its own simulations, and then needs only a few.
    count = min(max(n // _PIECE, tracks // _TRACKS, 1), _COPIES // 2)
    pieces, copies = np.array_split(np.arange(n), count), ceil(_COPIES / count)
    record.waits[[piece[0] for piece in pieces]] = np.inf
    generator = np.random.default_rng(rng)
    try:
        simulated = imitations(record, fit.model, copies, generator)
    except ValueError as error:
        reason = re.split("[.;] ", str(error))[0].rstrip(".")
        return Validation(
            pd.DataFrame(columns=_COLUMNS), np.inf, np.inf, None, fit, {"reason": reason}
        )
    tables = []
    for name, measured, imitated in zip(components, record.y, simulated, strict=True):
        statistics = Statistics(record, measured, n // count)
        with warnings.catch_warnings(action="ignore"):  # of empty bins
            found = [
                statistics.of(np.vstack([measured[piece], imitated[:, piece]]), piece)
                for piece in pieces
            ]
            table = pd.concat(map(_pooled, zip(*map(list, found), strict=True)))
        tables.append(table.assign(component=name))
    return _judged(pd.concat(tables, ignore_index=True), fit)


def _components(y: Any, dt: Any, fit: Result, *sampling: Any) -> dict[str, Timed]:
    if not isinstance(fit, multivariate.Fit):
        return {"": timed(y, dt, *sampling).warn()}
    if any(argument is not None for argument in sampling):
        raise ValueError(
            "Several variables have no times, errors, covariates or driver. Leave them out."
        )
    tables, names = tables_of(y)
    if len(names) != len(fit.names) or (names != fit.names and set(names) == set(fit.names)):
        raise ValueError(f"Give y the fit's {len(fit.names)} components, in the order {fit.names}.")
    return {name: component_of(tables, k, dt) for k, name in enumerate(fit.names)}


def _pooled(pieces: Sequence[Statistic]) -> pd.DataFrame:
    """One statistic over the whole record. The pieces are independent, so their variances add."""
    name, at = pieces[0].name, pieces[0].at
    values = np.array([piece.values for piece in pieces])  # [piece, series, place]
    counts = np.array([piece.counts for piece in pieces])[:, None]
    # A simulation may leave a bin empty. The other simulations then stand in for it.
    values = np.where(np.isnan(values), np.nanmean(values[:, 1:], axis=1, keepdims=True), values)
    terms = np.where(counts > 0, values * counts, 0) / counts.sum(axis=0)
    measured, totals, copies = terms[:, 0].sum(axis=0), terms[:, 1:].sum(axis=0), terms[:, 1:]
    if name in _POSITIVE:  # a piece moves the logarithm of the total by its share of that
        shares = copies.mean(axis=1, keepdims=True) / totals.mean(axis=0)
        totals, copies = np.log(totals), np.where(shares > 0, shares * np.log(copies), 0)
    variance = copies.var(axis=1, ddof=1).sum(axis=0) * (1 + 1 / len(totals))
    band = totals.mean(axis=0) + np.outer([0, -_CHANCE, _CHANCE], np.sqrt(variance))
    columns = [name, at, measured, *(np.exp(band) if name in _POSITIVE else band)]
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))).dropna()


def _judged(table: pd.DataFrame, fit: Result) -> Validation:
    shares = table[table.statistic.str.startswith("cumul")]
    rows = table[table.statistic == "variogram"]
    # In the tails chance is skewed, so each distribution gets the widest band that it has anywhere.
    sizes = pd.DataFrame(
        {"miss": shares.measured - shares.predicted, "band": shares.high - shares.predicted}
    )
    largest = sizes.abs().groupby([shares.statistic, shares.component]).max()
    gap = max((largest.miss - largest.band).max(), 0)
    beyond = np.maximum(rows.measured / rows.high, rows.low / rows.measured).clip(lower=1) - 1
    by_lag = beyond.groupby(rows["at"]).max()  # over the components
    chance = rows.high / rows.predicted - 1
    details = {"worst_lag": by_lag.idxmax(), "chance": [chance.min(), chance.max()]}
    holds = _widest(by_lag.index.to_numpy(), by_lag.to_numpy() <= CLOSE[0])
    table = table.drop(shares.index).reset_index(drop=True)
    table = table if isinstance(fit, multivariate.Fit) else table[_COLUMNS]
    return Validation(table, float(by_lag.max()), float(gap), holds, fit, details)


def _widest(lags: Array, agree: Array) -> tuple[float, float] | None:
    ends = np.flatnonzero(np.diff(np.r_[False, agree, False])).reshape(-1, 2)
    stretches = [(float(lags[first]), float(lags[stop - 1])) for first, stop in ends]
    return max(stretches, key=lambda stretch: stretch[1] / stretch[0], default=None)
