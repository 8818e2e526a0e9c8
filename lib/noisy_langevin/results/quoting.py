"""The quantities that a fit in one variable prints."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from itertools import pairwise
from operator import methodcaller
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.errors import Z95, root_slope
from langevin_paper.findings import VAGUE

from ..physics.curves import Harmonics, Splines, is_polynomial
from ..physics.laws import potential
from ..physics.parameters import INSTRUMENT, SIGMA
from .estimate import Estimate
from .numbers import Quantity, Row, absent, given, place, raised, rough, unit, with_error
from .result import Result

# A coefficient's last digit moves its function by at most these shares of its error and its size.
_ERROR_SHARE, _SIZE_SHARE = 0.3, 0.02
_PROBES, _TABLE_ROWS = 50, 9  # places across the data; nine are enough to show two wells
_SLOPE_STEP, _EXACT = 1e-3, 1e-9  # in spreads of the data; the second is mere rounding
_NUDGE = 0.2  # in standard errors: small enough to be linear, and large against numerical noise
BETWEEN = 400  # places between two wells, at which the potential is taken
_ON_HILL = "on a hill of the potential, since D2 is large there"


def is_spline(shape: Any) -> bool:
    """A user's functions load as splines too, but with a table of values."""
    return callable(shape) and isinstance(shape.basis, Splines) and shape.basis.values is None


def formula(estimate: Estimate, fit: Result, order: int) -> tuple[str, list[Quantity]]:
    """D1 or D2 written out, and a row for each of its coefficients."""
    model, which = estimate.model, estimate.coordinates.curves[order - 1]
    shape = getattr(model, which)
    if is_spline(shape):
        return "a spline, with the values in the table below", []
    x, origin = np.linspace(*estimate.span(), _PROBES), estimate.coordinates.origin
    if callable(shape):
        weights, terms = shape.weights, shape.basis(x)
    else:
        weights, terms = model.about(which, origin), np.vander(x - origin, len(shape), True)
    slack = slack_of(terms @ weights, estimate.stderr_at(x)[order - 1])
    steps = np.fmin.reduce(slack[:, None] / abs(terms))
    rows = []
    text = ""
    for index, error in enumerate(estimate.errors(origin)[which]):
        name, factor, its_unit = _term(fit, shape, order, index, origin)
        shown = None if error else (f"{weights[index]:z.12g}", "(given)")
        rows.append(Quantity(name, weights[index], error, its_unit, shown=shown))
        size = max(abs(weights[index]), 10 * steps[index])  # a far larger error sets no exponent
        written = with_error(weights[index], min(error, size), steps[index])[0]
        text += f" + {written} {factor}".rstrip()
    return text.removeprefix(" + ").replace("+ -", "- "), rows


def slack_of(curve: Array, errors: Array) -> Array:
    """How far the rounding of one coefficient may move a function, at each point.

    Correlated coefficients fix their sum better than each other, and so need more digits.
    """
    return np.fmin(_ERROR_SHARE * errors, _SIZE_SHARE * np.fmax.reduce(abs(curve)))


def shifted_name(name: str, origin: float) -> str:
    return f"({name} {'-' if origin > 0 else '+'} {abs(origin):.15g})" if origin else name


def _term(fit: Result, shape: Any, order: int, index: int, origin: float) -> tuple[str, str, str]:
    """A coefficient's name, what it multiplies, and its unit."""
    if not callable(shape):
        # The highest coefficient is the same about any origin, and so keeps its name.
        letter = "c" if origin and index < len(shape) - 1 else "d"
        factor = raised(shifted_name("x", origin), index) if index else ""
        return f"{letter}{order}{index}", factor, unit(fit, order - index, -1)
    if not isinstance(shape.basis, Harmonics):
        return f"d{order} function {index}", f"{'f' if order == 1 else 'g'}{index}(x)", ""
    multiple = "" if index <= 2 else (index + 1) // 2
    factor = f"{'cos' if index % 2 else 'sin'} {multiple}φ" if index else ""
    return f"d{order} {factor or 'constant'}", factor, unit(fit, order, -1)


def spline_values(estimate: Estimate, fit: Result) -> tuple[list[Row], list[Quantity]]:
    """D1 and D2 across the data, if either is a spline: printed under headings, and one by one."""
    model = estimate.model
    if not is_spline(model.drift) and not is_spline(model.diffusion):
        return [], []
    probes = np.linspace(*estimate.span(), _PROBES * _TABLE_ROWS)
    possible = probes[model.D2(probes) > 0] if model.D2(probes).max() > 0 else probes
    x, step = np.linspace(possible[0], possible[-1], _TABLE_ROWS, retstep=True)
    # x cannot pass a root of D2, so the ends are rounded inwards.
    digit = 10.0 ** (place(step) - 1)
    x = digit * np.r_[np.ceil(x[0] / digit), np.round(x[1:-1] / digit), np.floor(x[-1] / digit)]
    rows: list[Row] = [("x", "D1", "", "D2", "")]
    quantities = []
    for at, *errors in zip(x, *estimate.stderr_at(x), strict=True):
        drift = Quantity(f"D1({at:z.12g})", model.D1(at), errors[0], unit(fit, 1, -1))
        diffusion = Quantity(f"D2({at:z.12g})", model.D2(at), errors[1], unit(fit, 2, -1))
        rows.append((f"{at:z.12g}", *drift.row()[1:3], *diffusion.row()[1:3]))
        quantities += [drift, diffusion]
    return rows, quantities


def instrument(estimate: Estimate, fit: Result) -> Iterator[Quantity]:
    errors, square_errors = estimate.errors(), estimate.value_errors()
    for name, length, time, form, *_ in (SIGMA, *INSTRUMENT):
        value, its_unit = getattr(estimate.model, name), unit(fit, length, time)
        # A noise level is fitted as its square, so only that has a Gaussian error near zero.
        square_error = square_errors[estimate.coordinates.at[name].start] * (form == "square")
        if fit.settings.get(name, "fit") != "fit":
            yield given(name, value, its_unit)
        elif value**2 < Z95 * square_error:
            limit = f"< {rough(np.sqrt(value**2 + Z95 * square_error))}", ""
            yield Quantity(name, value, errors[name], its_unit, "95% limit; it may be zero", limit)
        elif value or errors[name] or name == "sigma":
            yield Quantity(name, value, errors[name], its_unit)


def growing_noise(estimate: Estimate, fit: Result) -> Iterator[Quantity]:
    """The coefficients of σ²(x), and σ(x) at both ends of the data."""
    if not len(estimate.model.noise_growth):
        return
    origin, ends = estimate.coordinates.origin, np.array(estimate.span())

    def quantities(model: Any) -> Array:
        coefficients = model.about("noise_growth", origin)
        coefficients[0] += model.sigma**2
        return np.r_[coefficients, model.noise_at(ends) ** 2]

    *coefficients, low, high = zip(*estimate.with_error(quantities), strict=True)
    for power, pair in enumerate(coefficients):
        term = raised(shifted_name("x", origin), power) if power else "constant"
        yield Quantity(f"σ²(x), {term}", *pair, unit(fit, 2 - power))
    for end, x, pair in zip(("lowest", "highest"), ends, (low, high), strict=True):
        note = f"x = {_position(estimate, x)}; sigma holds at the median"
        yield Quantity(f"σ at the {end} x", *root_of(*pair), unit(fit, 1), note)


def root_of(square: float, error: float) -> tuple[float, float]:
    """A noise level and its error. Near zero, only its square has a Gaussian one."""
    return np.sqrt(square), error * root_slope(np.sqrt(square), error)


def _position(estimate: Estimate, x: float) -> str:
    return with_error(x, estimate.units.scale / 2)[0]


def baseline(estimate: Estimate, fit: Result) -> Iterator[Quantity]:
    """The trend's rise, each cycle's amplitude and period, and each covariate's weight."""
    if not (form := estimate.model.baseline):
        return
    length, time = unit(fit, 1), unit(fit, 0, 1)
    ends = form.terms(np.array(form.span), np.zeros((form.covariates, 2)))[: form.trend]

    def quantities(model: Any) -> Array:
        trend, *cycles, known, _ = model.baseline.blocks()
        amplitudes = [np.hypot(*cycle[:2]) for cycle in cycles]
        return np.r_[trend @ np.diff(ends), amplitudes, model.baseline.fitted_periods(), known]

    pairs, count = list(zip(*estimate.with_error(quantities), strict=True)), len(form.periods)
    if form.trend:
        yield Quantity("trend", *pairs[0], length, "its rise over the record")
    for k, harmonics in enumerate(form.harmonics):
        if k in form.refined:
            yield Quantity("cycle period", *pairs[1 + count + k], time)
        else:
            origin = "found" if "cycle" in fit.source.get("chosen", ()) else "given"
            yield given("cycle period", form.periods[k], time, digits=9, origin=origin)
        more = f"of the first of {harmonics} harmonics" if harmonics > 1 else ""
        yield Quantity("cycle amplitude", *pairs[1 + k], length, more)
    for k, weight in enumerate(pairs[1 + 2 * count :]):
        yield Quantity(f"covariate {k}", *weight, "", "its weight")


def driver(estimate: Estimate, fit: Result) -> Iterator[Quantity]:
    model, errors = estimate.model, estimate.errors()
    meanings = iter(("g, the push", "h; D2 is multiplied by exp(h (u − ū))"))
    for name, length, time, form, *_ in estimate.coordinates.table:
        if form == "coupling":
            its_unit = unit(fit, length, time) and f"{unit(fit, length, time)} per unit of u"
            yield Quantity(name, getattr(model, name), errors[name], its_unit, next(meanings))
    if model.driven:
        note = "ū; all else holds for u = ū"
        yield given("driver_mean", model.driver_mean, "", note, digits=6, origin="measured")


@lru_cache(maxsize=1)  # a notebook asks twice: for text and for HTML
def dynamics(estimate: Estimate, fit: Result) -> list[Quantity]:
    """The stable states, the relaxation time and any barriers; or why there are none."""
    found: list[Quantity] = []
    finders = {"stable state": _stable_states, "relaxation time": _relaxation_time}
    for name, find in (finders | {"barrier height": _barriers}).items():
        try:
            found += list(find(name, estimate, fit))
        except Exception as reason:  # even a wild fit must print, and own functions may raise
            found.append(absent(name, str(reason).split(". ")[0].rstrip(".")))
    return found


def _wells(estimate: Estimate) -> tuple[Array, Array]:
    """The stable zeros of D1 within the data, and those beyond."""
    x = np.array([point.x for point in estimate.model.fixed_points() if point.stable])
    low, high = estimate.span()
    if estimate.model.period:
        x = np.sort(low + (x - low) % estimate.model.period)
    inside = (low <= x) & (x <= high)
    return x[inside], x[~inside]


def _stable_states(name: str, estimate: Estimate, fit: Result) -> Iterator[Quantity]:
    """An error in D1 moves its zero by that error over the slope."""
    wells, _ = _wells(estimate)
    if not len(wells):
        yield absent(name, "within the data")
    half, rounding = _SLOPE_STEP * estimate.units.scale, _EXACT * estimate.units.scale
    for x in wells:
        sides = np.array([x - half, x + half])
        fall = -np.diff(estimate.model.D1(sides))[0]
        (gradient,) = np.diff(estimate.slopes(0, sides), axis=0)
        sure = fall**2 > Z95**2 * (gradient @ estimate.covariance @ gradient)
        error = estimate.stderr_at(x)[0] * 2 * half / abs(fall)
        # The potential is -∫D1/D2 + log D2, so a peak of D2 can raise a hill where D1 has a well.
        logs = np.log(estimate.model.D2(np.array([x - half, x, x + half])))
        hill = fall * half / 2 / np.exp(logs[1]) + np.diff(logs, 2)[0] < 0
        note = "; ".join(["it may not exist"] * (not sure) + [_ON_HILL] * bool(hill))
        if error < rounding:  # as at 0, if all of a user's functions are odd
            yield given(name, round(x, -place(rounding)), unit(fit, 1), note, digits=9)
        else:
            yield Quantity(name, x, error, unit(fit, 1), note)


def _relaxation_time(name: str, estimate: Estimate, fit: Result) -> Iterator[Quantity]:
    model = estimate.model
    if is_polynomial(model) and len(model.drift) == len(model.diffusion) == 1:
        raise ValueError("x moves freely")
    notes = ["it rests on a stable state beyond the data"] * bool(len(_wells(estimate)[1]))
    yield _time(name, estimate, fit, methodcaller("relaxation_time"), notes)


def _barriers(name: str, estimate: Estimate, fit: Result) -> Iterator[Quantity]:
    """From each well to its neighbours: the rise of the potential, and the mean time to arrive."""
    wells, period = _wells(estimate)[0], estimate.model.period
    stops = np.r_[wells, wells[0] + period] if period and len(wells) > 1 else wells
    for k, pair in enumerate(pairwise(stops)):
        x = np.linspace(*pair, BETWEEN)
        if estimate.model.potential(x).argmax() in (0, len(x) - 1):  # one of them is on a hill
            continue
        for path in (x, x[::-1]):
            yield barrier(estimate, path, partial(_height, path))
            if k == 0 or len(wells) > 2:  # a time counts both ways round a ring
                escape = methodcaller("escape_time", path[0], path[-1])
                yield _time("escape time", estimate, fit, escape, [_way(estimate, path)])


def barrier(estimate: Estimate, path: Array, height: Callable) -> Quantity:
    note = f"{_way(estimate, path)}; the rise of −ln p"
    return Quantity("barrier height", *estimate.with_error(height), "", note)


def _way(estimate: Estimate, path: Array) -> str:
    return f"from x = {_position(estimate, path[0])} to {_position(estimate, path[-1])}"


def _height(path: Array, model: Any) -> float:
    """A D2 that varies moves the bottom of a well from the zero of D1, to either side."""
    local, origin = model._local()
    ahead, behind = potential(local, np.array([path, 2 * path[0] - path]) - origin, False)
    still_falling = np.logical_and.accumulate(np.diff(behind, prepend=np.inf) < 0)
    bottom = min(ahead[: ahead.argmax() + 1].min(), behind[still_falling].min())
    return ahead.max() - bottom


def _time(
    name: str, estimate: Estimate, fit: Result, time_of: Callable, notes: list[str]
) -> Quantity:
    """Its error is that of the rate, which is nearly linear in the coefficients."""
    time, shown = time_of(estimate.model), None
    changes = [_change_of_rate(estimate, shift, time_of, time) for shift in estimate.deviations()]
    error = np.linalg.norm(changes)
    if not error < VAGUE:  # the law of a time is then too skew for a ±
        shown = f"> {rough(time / (1 + Z95 * error))}", ""
        notes.append(f"95% limit; the estimate is {rough(time)}")
    return Quantity(name, time, float(error * time), unit(fit, 0, 1), "; ".join(notes), shown)


def _change_of_rate(estimate: Estimate, shift: Array, time_of: Callable, time: float) -> float:
    """The relative change of 1/time over one `shift` of the parameters."""
    for nudge in (_NUDGE, -_NUDGE):
        with suppress(ValueError):  # on one side, the model may lose its stationary state
            return (time / time_of(estimate.moved(nudge * shift)) - 1) / nudge
    return np.inf
