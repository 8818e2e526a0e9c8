"""How far the numbers of a fit move when it is made in other reasonable ways."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array

from .. import inertia
from ..reconstruction.comparing import LONGEST, Parts, unchecked_fit
from ..reconstruction.conclusions import shifts_of
from ..reconstruction.methods import (
    fit_of_either_order,
    is_linear,
    is_slow,
    takes_fit_options,
    with_options,
)
from ..results.findings import MISFITS, flags_of

# A rejected fit gets steps this many times as long. They may mislead, but show a slow misfit.
_IF_REJECTED = 2
_HALVES = "fitting the first half alone", "fitting the second half alone"


@takes_fit_options
def systematic_errors(y: Any, dt: Any = None, **options: Any) -> pd.DataFrame:
    """Fit y, refit it in other ways, and give each quantity a second error from its shifts.

    The refits use only every k-th sample, each half alone, and the model that a finding names.
    The options are those of `reconstruct`, or with `inertia=True` those of `inertia.reconstruct`.

    The rows are `rate`, `diffusion`, `sigma` and with inertia `frequency`, as in
    `compare_windows`. Each has its `value`, its standard `error`, its `systematic` error and the
    `cause` of that. The systematic error is the largest shift beyond chance, or 0 if there is none.
    Quote the interval value ± 2 sqrt(error² + systematic²).
    """
    options = {name: value for name, value in options.items() if value is not None}
    progress = options.pop("progress", None)
    return errors_of(fit_of_either_order(y, dt, options, progress), y, dt, options, progress)


def errors_of(fit: Any, y: Any, dt: Any, options: dict, progress: Any = None) -> pd.DataFrame:
    """For the fit that these options gave."""
    options = {name: value for name, value in options.items() if value is not None}
    series = Parts(y, dt, _as_fitted(fit, options) | {"progress": progress}, fit)
    names, (values, errors) = list(series.quantities), fit.summary()
    table = pd.DataFrame({"value": values, "error": errors, "systematic": 0.0, "cause": ""}, names)
    if fit.settings.get("drift_degree", fit.settings.get("force_degree")) == 0:
        table.loc["frequency" if series.inertia else "rate", "value":"error"] = np.nan
    longest = LONGEST * (_IF_REJECTED if fit.verdict == "does not describe" else 1)
    refits = dict(
        [*_refits_of_parts(series, table, longest), *_refits_as_advised(fit, y, dt, options)]
    )
    for k, name in enumerate(names if refits else ()):
        others, their_errors = np.array(list(refits.values()))[:, :, k].T
        shifts = shifts_of(others, their_errors, table.value[name], table.error[name])
        if shifts.any():
            table.loc[name, ["systematic", "cause"]] = shifts.max(), list(refits)[shifts.argmax()]
    return table.drop("centre")


def _as_fitted(fit: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The comparisons have other defaults than a fit. Its own model is the quickest start."""
    if isinstance(fit, inertia.Fit):
        return options
    if "diffusion_degree" in fit.settings:
        options = options | {"diffusion_degree": fit.settings["diffusion_degree"]}
    if fit.method != "likelihood" or is_linear(options):
        return options
    return options | {"start": replace(fit.model, baseline=None)}


def _refits_of_parts(
    series: Parts, table: pd.DataFrame, longest: float
) -> Iterator[tuple[str, Array]]:
    """Each refit as its cause, and as [value or error, quantity]."""
    steps = series.usual_steps()[1:]
    steps = list(compress(steps, series.time_scales_in(steps, table.value) <= longest))
    middle = series.whole.usable[len(series.whole.usable) // 2]
    parts = [*series.thinned(steps), *np.split(np.arange(len(series.whole.z)), [middle])]
    causes = [*(f"keeping one sample in {step}" for step in steps), *_HALVES]
    with suppress(ValueError):  # the series is too short to be divided
        numbers = series.fitted(parts).drop(columns=["n", "note"]).to_numpy(copy=True)
        numbers = numbers.reshape(len(parts), -1, 2).mT
        # A half that happens to be calm understates its error.
        numbers[-2:, 1] = np.maximum(numbers[-2:, 1], np.sqrt(2) * table.error.to_numpy())
        yield from zip(causes, numbers, strict=True)


def _refits_as_advised(
    fit: Any, y: Any, dt: Any, options: dict[str, Any]
) -> Iterator[tuple[str, Array]]:
    """The other order has other quantities. And thinning shows an instrument too, more quickly."""
    for finding in fit.findings:
        advised = finding.options
        if finding.kind not in MISFITS - {"memory"} or not advised or "inertia" in advised:
            continue
        other = with_options(options, advised)
        if is_slow(other):  # a constant D2 has about the same mean
            other = with_options(other, {"diffusion_degree": 0})
        with suppress(ValueError):
            if not is_slow(other) and (rival := unchecked_fit(y, dt, other)).converged:
                yield f"fitting with {' '.join(flags_of(advised))}", rival.summary(fit)
