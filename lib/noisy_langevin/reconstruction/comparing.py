"""Fits to parts of a series, side by side: windows of time, tracks, or ever longer steps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.series import MIN_SAMPLES, trajectories_of
from langevin_paper.validation import whole
from numpy.typing import NDArray

from ..gaussian.options import options_of
from ..inertia.diagnosis import ALIASED
from ..inputs.observations import observe
from ..inputs.time_index import SAMPLING, timed
from ..inputs.timestamps import dates_like
from ..results.checks import unchecked
from ..trends.detrending import baseline_of
from . import conclusions
from .methods import fit_of_either_order, takes_fit_options
from .parts import SHORT_BIAS, fit_parts
from .progress import ticks

LONGEST = 1.0  # time scales in a step, beyond which even a sound fit strays from its errors
_FEWEST = 8  # samples in a part, for a linear process
_FEWEST_THINNED, _LONGEST_STEP = 5 * MIN_SAMPLES, 64  # by default
_BATCH = 50_000  # samples that are fitted between two ticks of the progress bar
_BASELINE = ("trend", "cycle")
_PLAIN = {"method": "likelihood", "diffusion_degree": 0, "exposure": 0, "noise": "white"}


@takes_fit_options
def compare_windows(y: Any, dt: Any = None, windows: int = 10, **options: Any) -> pd.DataFrame:
    """Fit windows of equal duration, which do not overlap. `time` is the middle of each.

    The options are those of `reconstruct`, but D2 is constant by default. A baseline or an exposure
    is fitted to the whole series first. The table has each part's number of samples `n`, and its
    `centre`, `rate`, `diffusion` and `sigma` with their errors. The first three are the means of
    x, -D1' and D2. If a part cannot be fitted, `note` says why. `table.attrs["conclusion"]` says
    in a sentence what the table shows.

    With `inertia=True` the options are those of `inertia.reconstruct`. `rate` is then the mean
    friction, and `frequency` the root of the mean of -F' where that is positive.
    """
    series = Parts(y, dt, options)
    clock, count = series.whole.clock, whole("windows", windows, 2, series.whole.n)
    edges = np.linspace(clock.min(), clock.max(), count + 1)
    window = np.searchsorted(edges[1:-1], clock, side="right")
    table = series.fitted([np.flatnonzero(window == k) for k in range(count)])
    middles = (edges[1:] + edges[:-1]) / 2
    conclusion = conclusions.conclude_windows(table, middles)
    if second := series.whole.second:
        middles = dates_like(series.stamp, middles / second)
    return _labelled(table, "time", middles, conclusion)


@takes_fit_options
def compare_tracks(y: Any, dt: Any = None, **options: Any) -> pd.DataFrame:
    """Fit each trajectory on its own, in the order of y.

    See `compare_windows` for the options and the table.
    """
    series = Parts(y, dt, options)
    if len(series.lengths) < 2:
        raise ValueError("There is only one track. Give a list of them, or --track-column.")
    parts = np.split(np.arange(sum(series.lengths)), np.cumsum(series.lengths)[:-1])
    table, clock = series.fitted(parts, short=True), series.whole.clock
    duration = np.median([np.ptp(clock[part]) for part in parts if len(part) > 1])
    # A general fit has its centre free, which doubles the bias.
    bias = 0 if series.inertia else SHORT_BIAS * (2 - series.exact) / duration
    conclusion = conclusions.conclude_tracks(table, bias)
    return _labelled(table, "track", np.arange(len(parts)), conclusion)


@takes_fit_options
def compare_steps(y: Any, dt: Any = None, steps: Any = None, **options: Any) -> pd.DataFrame:
    """Fit every k-th sample, for each k in `steps`: by default 1, 2, 4 and so on.

    See `compare_windows` for the options and the table.
    """
    series = Parts(y, dt, options)
    steps = series.usual_steps() if steps is None else np.atleast_1d(steps).tolist()
    steps = sorted({whole("each step", step, 1) for step in steps})
    if not steps:
        raise ValueError("Give at least one step.")
    table = series.fitted(series.thinned(steps), thinned=True)
    too_long = series.time_scales_in(steps, table.iloc[0]) > LONGEST
    too_long[0] = False
    table.loc[too_long & (table.note == ""), "note"] = "The step is too long to tell x from noise."
    if series.inertia:
        aliased = table.frequency[0] * series.whole.units.dt * np.array(steps) > ALIASED
        aliased[0] = False  # that fit shows the swing, if any does
        table.loc[aliased, "centre":"frequency_error"] = np.nan
        table.loc[aliased, "note"] = "A swing is too quick for this step."
    conclusion = conclusions.conclude_steps(table, np.array(steps), too_long)
    return _labelled(table, "every", steps, conclusion)


def _labelled(table: pd.DataFrame, name: str, labels: Any, conclusion: str) -> pd.DataFrame:
    table.insert(0, name, labels)
    table.attrs["conclusion"] = conclusion
    return table


@unchecked()
def unchecked_fit(y: Any, dt: Any, options: dict[str, Any]) -> Any:
    return fit_of_either_order(y, dt, options, False)


class Parts:
    """A series, less its baseline, and how its parts are to be fitted.

    If the `fit` of the whole is given, all parts take their means over the same places as it.
    """

    def __init__(self, y: Any, dt: Any, options: dict[str, Any], fit: Any = None) -> None:
        self.fit = fit
        options = {name: value for name, value in options.items() if value is not None}
        self.progress, self.inertia = options.pop("progress", None), options.get("inertia", False)
        if not self.inertia and "diffusion" not in options:
            options.setdefault("diffusion_degree", 0)
        self.quantities = conclusions.WITH_INERTIA if self.inertia else conclusions.FIRST_ORDER
        sampling = [options.pop(name, None) for name in SAMPLING]
        given, baseline = timed(y, dt, *sampling).warn(), None
        self.lengths = [len(part) for part in trajectories_of(given.y)]
        self.whole, self.stamp = observe(given, options.get("period")), given.stamp
        known = given.covariates or given.driver is not None
        if known or options.keys() & set(_BASELINE) or options.get("exposure") == "fit":
            sampled = dict(zip(SAMPLING, sampling, strict=True))
            fit = fit or unchecked_fit(y, dt, sampled | options)
            model, baseline = fit.model, fit.model.baseline
            if model.driven:  # each part has another mean of the driver
                self.fit = fit
            if options.get("exposure") == "fit":  # which a thinned series would hardly show
                options["exposure"] = model.exposure
        if baseline:
            self.whole = observe(given, less=baseline_of(self.whole, baseline))
        self.options = {name: options[name] for name in options if name not in _BASELINE}
        others = self.options.keys() - {"sigma", "drift_degree", "rng", "inertia"}
        plain = all(name in _PLAIN and self.options[name] == _PLAIN[name] for name in others)
        plain = plain and given.driver is None
        self.exact = plain and not self.inertia and options.get("drift_degree", 1) in (0, 1)
        options_of(sigma=self.options.get("sigma"))  # which refuses a bad one

    def usual_steps(self) -> list[int]:
        longest = min(self.whole.n // _FEWEST_THINNED, max(self.lengths) // _FEWEST)
        return [2**k for k in range(int(np.log2(np.clip(longest, 4, _LONGEST_STEP))) + 1)]

    def time_scales_in(self, steps: list[int], values: pd.Series) -> NDArray:
        """How many of the fastest time scale, by these values, fit into each step."""
        fastest = np.nan_to_num(values.filter(["rate", "frequency"]).to_numpy(float)).max()
        return fastest * self.whole.units.dt * np.array(steps)

    def thinned(self, steps: list[int]) -> list[NDArray]:
        """Every k-th sample of each trajectory, from the first one that exists."""
        samples, firsts = np.arange(len(self.whole.z)), self.whole.first_samples
        place = samples - firsts[np.maximum(np.searchsorted(firsts, samples, side="right") - 1, 0)]
        # Gaps before such a first sample lie in another trajectory than the one they count from.
        same_track = self.whole.track_of(samples) == self.whole.track_of(samples - place)
        return [np.flatnonzero(same_track & (place >= 0) & (place % step == 0)) for step in steps]

    def fitted(
        self, parts: list[NDArray], short: bool = False, thinned: bool = False
    ) -> pd.DataFrame:
        """`thinned` parts take their means over the same places as the first."""
        numbers, notes = np.full((len(parts), len(self.quantities), 2), np.nan), [""] * len(parts)
        usable = np.isin(np.arange(len(self.whole.z)), self.whole.usable)
        used = [part[usable[part]] for part in parts]
        fits = self._linear(used, short, thinned) if self.exact else self._general(parts, thinned)
        with ticks(self.progress, len(parts)) as tick:
            for k, outcome in fits:
                if isinstance(outcome, str):
                    notes[k] = outcome
                else:
                    numbers[k] = np.transpose(outcome)
                tick()
        if self.options.get("drift_degree") == 0:  # free motion has no centre and no rate
            numbers[:, :2] = np.nan
        columns = [name + end for name in self.quantities for end in ("", "_error")]
        table = pd.DataFrame(numbers.reshape(len(parts), -1), columns=columns).assign(note=notes)
        table.insert(0, "n", [len(part) for part in used])
        return table

    def _linear(self, parts: list[NDArray], short: bool, singly: bool) -> Iterator[tuple[int, Any]]:
        series, sigma = self.whole, self.options.get("sigma")
        options, fittable = options_of(self.options.get("drift_degree", 1), sigma=sigma), []
        for k, part in enumerate(parts):
            moves = np.diff(series.z[part])[np.diff(series.track_of(part)) == 0]
            if len(moves) + 1 < _FEWEST:
                yield k, f"It has {len(part)} samples, and needs {_FEWEST} in a row."
            elif not moves.any():
                yield k, "It is constant."
            else:
                fittable.append(k)
        count = min(sum(len(parts[k]) for k in fittable) // _BATCH + 1, len(fittable))
        count = len(fittable) if singly else count  # a batch has one bound on its rates
        for batch in np.array_split(fittable, count) if count else ():
            found = fit_parts(series, options, [parts[k] for k in batch], short)
            yield from zip(batch, found, strict=True)

    def _general(self, parts: list[NDArray], thinned: bool) -> Iterator[tuple[int, Any]]:
        series, failures = self.whole, []
        centre, scale, dt = series.units.centre, series.units.scale, series.units.dt
        for k, part in enumerate(parts):
            runs = np.split(part, np.flatnonzero(np.diff(series.track_of(part))) + 1)
            z, driver = series.z, None
            if series.drives is not None:  # which acts between the kept samples too
                runs = [np.arange(run[0], run[-1] + 1) for run in runs if len(run)]
                z = np.full(len(z), np.nan)
                z[part] = series.z[part]
                driver = [series.driver_mean + series.drives[run] for run in runs]
            y = [centre + scale * z[run] for run in runs]
            times = None if series.steps is None else [series.clock[run] for run in runs]
            errors = None if series.errors is None else [scale * series.errors[run] for run in runs]
            # Even steps are given as such, which the moment methods need.
            step = next((dt * np.diff(run[:2])[0] for run in runs if len(run) > 1), dt)
            try:
                options = self.options | {"times": times, "errors": errors, "driver": driver}
                fit = unchecked_fit(y, step, options)
                self.fit = self.fit or (fit if thinned else None)
                outcome = fit.summary(self.fit) if fit.converged else "The fit did not converge."
            except ValueError as error:
                failures.append(error)
                outcome = str(error)
            yield k, outcome
        if len(failures) == len(parts):  # the fault is then in the options, or all parts are short
            raise ValueError(f"No part can be fitted. {failures[0]}")
