"""Checks the arguments of a fit and picks its method."""

import warnings
from collections.abc import Iterable
from inspect import Parameter, signature
from typing import Any

from langevin_paper.fitting import fit_series
from langevin_paper.model import MAX_DEGREE, SHAPES
from langevin_paper.validation import positive, whole

from .. import inertia
from ..gaussian.options import (
    FIRST_ORDER_ONLY,
    INERTIA_ONLY,
    Function,
    Options,
    options_of,
    refusing,
)
from ..inputs.time_index import Timed, timed
from ..likelihood.filter.grid import MAX_REFINE
from ..physics.model import Model
from ..results.fit import Fit
from ..results.result import with_input
from ..trends.detrending import series_of
from .paper_steps import checked_fit
from .progress import ticks

METHODS = ("likelihood", "lm", "annealing")
_MAX_FUNCTIONS = 40


class _Default(int):
    """A degree that the user did not give."""


_LINEAR, _QUADRATIC = _Default(1), _Default(2)


@refusing(INERTIA_ONLY, "a model with inertia; use noisy_langevin.inertia.reconstruct")
def reconstruct(
    y: Any,
    dt: float | None = None,
    method: str = "likelihood",
    drift_degree: int = _LINEAR,
    diffusion_degree: int = _QUADRATIC,
    rng: Any = None,
    *,
    drift: Any = None,
    diffusion: Any = None,
    period: float | None = None,
    exposure: float | str = 0.0,
    noise: str = "white",
    noise_degree: int = 0,
    sigma: float | None = None,
    errors: Any = None,
    times: Any = None,
    trend: int | str | None = None,
    cycle: Any = None,
    covariates: Any = None,
    driver: Any = None,
    start: Model | None = None,
    bins: Any = None,
    lags: Any = None,
    bounds: Any = None,
    refine: float = 1.0,
    progress: bool | None = None,
) -> Fit:
    """Estimate σ, D1 and D2 of dx = D1 dt + sqrt(2 D2) dW (Itô) from y = x + σζ.

    Parameters
    ----------
    y : an array, or a pandas or xarray series, with NaN for a missing sample; or a list of such
        trajectories; or what `read_series` gives. Rows that a time index lacks are missing too.
    dt : the time between samples. A timedelta or a time index gives it in seconds. With `times`,
        a typical step takes its place.
    method : "likelihood" is the most accurate, works at any dt and checks the model best.
        "lm" and "annealing" are the paper's fits of conditional moments.
    drift_degree, diffusion_degree : of the polynomials D1 and D2.
    rng : a seed or Generator. Only annealing is random.

    The likelihood can fit other shapes, and model the instrument.

    drift, diffusion : "spline", or a list of functions of x whose weights are fitted.
    period : x is an angle, and y may be wrapped or not. A degree is then the highest harmonic.
    exposure : each sample is the mean of x over this time; or "fit".
    noise : "correlated" adds exponentially correlated noise to the white noise.
    noise_degree : the variance of the white noise is a polynomial in x of this degree.
    sigma : the white noise, if it is known. It may be 0.
    errors : each sample's own standard deviation, or one for all; added in quadrature to σ.
    times : each sample's time, if the steps are uneven. Like `errors`, it has the form of y.

    It can also fit a baseline m(t), so that y = x + m + noise.

    trend : m has a polynomial of this degree in time, or a "spline".
    cycle : m has a part with this period, or a list of them. With dates: "day", "week" or "year".
    covariates : m has a multiple of this known series in the form of y, or of each in a list.

    A known series u may also act on x itself.

    driver : u in the form of y. The drift is then D1(x) + g (u − ū), and the diffusion is
        D2(x) exp(h (u − ū)), where ū is the mean of u. Each value holds until the next sample.

    The remaining arguments override what is otherwise chosen from the data.

    start : the model to start from.
    bins, lags : see `conditional_moments`. The likelihood uses them to find its start.
    bounds : (low, high), each listing σ, d10, ..., d20, ...; for the moment methods.
    refine : makes the likelihood's grid this many times finer.
    progress : whether the likelihood shows a progress bar; by default once it is slow.
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    if not 0.5 <= positive("refine", refine) <= MAX_REFINE:
        raise ValueError(f"refine must lie between 0.5 and {MAX_REFINE}, not {refine}.")
    drift = shape_of("drift", drift, drift_degree)
    shapes = drift, shape_of("diffusion", diffusion, diffusion_degree)
    options = options_of(*shapes, period, exposure, noise, sigma, trend, cycle, noise_degree)
    given = timed(y, dt, times, errors, covariates, driver)
    require_method(method, options, given)
    _warn_of_unused(
        method, options, (drift_degree, diffusion_degree), start, bins, lags, refine, progress
    )
    series = series_of(given, options)
    if method != "likelihood":
        found = fit_series(series, method, shapes, rng, start, bins, lags, bounds)
        fit = checked_fit(series, found, method)
        return with_input(fit, given.source, given.findings, given.name)
    if bounds is not None:
        raise ValueError('bounds apply to the methods "lm" and "annealing" only.')
    if start is not None:
        _check_start(start, shapes)
    from ..likelihood.estimator import fit_likelihood  # SciPy's optimizers are slow to import

    with ticks(progress) as tick:
        fit = fit_likelihood(series, options, start, bins, lags, refine, tick)
    return with_input(fit, given.source, given.findings, given.name)


def fit_of_either_order(
    y: Any, dt: Any, options: dict[str, Any], progress: bool | None = None
) -> Any:
    """`reconstruct`, or `inertia.reconstruct` if the options hold inertia=True."""
    rest = {name: value for name, value in options.items() if name != "inertia"}
    if options.get("inertia"):
        return inertia.reconstruct(y, dt, **rest)
    return reconstruct(y, dt, progress=progress, **rest)


def takes_fit_options(function: Function) -> Function:
    """Spells out **options, for help and completion. An option that is None counts as not given."""
    names = [*signature(reconstruct).parameters, "inertia", "force_degree", "friction_degree"]
    *first, _ = (shown := signature(function)).parameters.values()
    options = [Parameter(name, Parameter.KEYWORD_ONLY, default=None) for name in names[2:]]
    vars(function)["__signature__"] = shown.replace(parameters=[*first, *options])
    return function


def with_options(options: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    """A spline takes the place of a degree, and a change of order drops the other's options."""
    options = {
        name: value
        for name, value in options.items()
        if not subjects_of([name]) & subjects_of(more)
    }
    foreign = FIRST_ORDER_ONLY if (options | more).get("inertia") else INERTIA_ONLY
    return {name: value for name, value in (options | more).items() if name not in foreign}


def subjects_of(names: Iterable[str]) -> set[str]:
    return {name if name == "noise_degree" else name.removesuffix("_degree") for name in names}


def is_linear(options: dict[str, Any]) -> bool:
    """Whether these arguments ask for a model that the exact filter fits."""
    if options.get("inertia"):
        return options.get("force_degree", 1) <= 1 and not options.get("friction_degree")
    if options.keys() & {"drift", "diffusion", "period"} or options.get("noise_degree"):
        return False
    return options.get("drift_degree", 1) <= 1 and options.get("diffusion_degree") == 0


def is_slow(options: dict[str, Any]) -> bool:
    """An instrument adds a state to the filter, which costs dearly unless the model is linear."""
    instrument = options.get("exposure") or options.get("noise") == "correlated"
    return bool(instrument) and not is_linear(options)


def require_method(method: str, options: Options, given: Timed) -> None:
    """The moment methods take no options but the degrees."""
    used = {
        ("drift", "--drift"): not isinstance(options.drift, int),
        ("diffusion", "--diffusion"): not isinstance(options.diffusion, int),
        ("period", "--period"): options.period,
        ("exposure", "--exposure"): options.exposure,
        ("noise", "--noise"): options.correlated,
        ("noise_degree", "--noise-degree"): options.noise_degree,
        ("sigma", "--sigma"): options.sigma is not None,
        ("errors", "--error-column"): given.errors is not None,
        ("times or an uneven index", "the uneven times of --time-column"): given.times is not None,
        ("trend", "--trend"): options.trend,
        ("cycle", "--cycle"): options.cycle is not None,
        ("covariates", "--covariate"): given.covariates,
        ("driver", "--driver"): given.driver is not None,
    }
    if method != "likelihood" and (beyond := [names for names in used if used[names]]):
        arguments, flags = (" or ".join(names) for names in zip(*beyond, strict=True))
        raise ValueError(
            f"The method {method} fits polynomials to even samples with unknown white noise, so "
            f"it cannot use {flags} (in Python, it cannot use {arguments}). Use the likelihood."
        )


def _warn_of_unused(
    method: str,
    options: Options,
    degrees: tuple,
    start: Any,
    bins: Any,
    lags: Any,
    refine: float,
    progress: Any,
) -> None:
    unused, polynomial = {}, all(isinstance(shape, int) for shape in options[:2])
    for name, shape, degree in zip(SHAPES, options, degrees, strict=False):
        if not isinstance(shape, int) and not isinstance(degree, _Default):
            unused[f"{name}_degree"] = f"{name} is no polynomial"
    if refine != 1 and method != "likelihood":
        unused["refine"] = "only the likelihood has a grid"
    if progress and method != "likelihood":
        unused["progress"] = "only the likelihood shows a bar"
    if method == "likelihood" and (start or options.is_linear or options.period or not polynomial):
        names = [name for name, value in (("bins", bins), ("lags", lags)) if value is not None]
        unused |= dict.fromkeys(names, "this fit does not start from the conditional moments")
    for name, reason in unused.items():
        warnings.warn(f"{name} has no effect, since {reason}. Leave it out.", stacklevel=4)


def shape_of(name: str, given: Any, degree: int) -> Any:
    degree = whole(f"{name}_degree", degree, 0, MAX_DEGREE)
    if given is None:
        return degree
    if isinstance(given, str) and given == "spline":
        return given
    listed = isinstance(given, list | tuple) and 0 < len(given) <= _MAX_FUNCTIONS
    if not listed or not all(map(callable, given)):
        raise ValueError(
            f'{name} must be "spline", or a list of 1 to {_MAX_FUNCTIONS} functions of x such as '
            f"[np.sin, np.cos], not {given!r}. For a polynomial, give {name}_degree."
        )
    return list(given)


def _check_start(start: Model, shapes: tuple[Any, Any]) -> None:
    if not isinstance(start, Model):
        raise ValueError(f"start must be a Model, not {start!r}.")
    for given, shape in zip((start.drift, start.diffusion), shapes, strict=True):
        if not callable(given) and isinstance(shape, int) and len(given) > shape + 1:
            raise ValueError("The start has higher degrees than the fit; raise the fit's degrees.")
