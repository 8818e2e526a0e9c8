"""What the user asked of a fit, checked."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar

from langevin_paper.model import MAX_DEGREE
from langevin_paper.validation import not_negative, positive, whole

NOISES = ("white", "correlated")
FIRST_ORDER_ONLY = {
    *("method", "drift_degree", "diffusion_degree", "drift", "diffusion", "period"),
    "noise_degree",
    *("start", "bins", "lags", "bounds", "refine", "progress"),
}
INERTIA_ONLY = {"inertia", "force_degree", "friction_degree"}
Function = TypeVar("Function", bound=Callable)


class Options(NamedTuple):
    """What the user asked for, in the user's units. A shape is a degree, "spline" or functions."""

    drift: Any  # or with inertia, the force
    diffusion: Any = 0
    period: float | None = None
    sigma: float | None = None
    exposure: Any = 0.0
    correlated: bool = False
    trend: Any = None
    cycle: Any = None
    friction: int | None = None  # its degree, with inertia
    noise_degree: int = 0

    @property
    def order(self) -> int:
        return 1 if self.friction is None else 2

    @property
    def is_linear(self) -> bool:
        curved = self.diffusion or self.friction or self.period or self.noise_degree
        return self.drift in (0, 1) and not curved

    def given(self) -> dict[str, float]:
        """The parameters that are not fitted."""
        given = {"sigma": self.sigma, "exposure": None if self.exposure == "fit" else self.exposure}
        if not self.correlated:
            given |= {"correlated_sigma": 0.0, "correlation_time": 0.0}
        return {name: value for name, value in given.items() if value is not None}

    def settings(self) -> dict[str, Any]:
        """For `Fit.settings`."""
        shapes = {"drift": self.drift, "diffusion": self.diffusion}
        if self.order == 2:
            shapes = {"force": self.drift, "friction": self.friction}
        settings: dict[str, Any] = {}
        for name, shape in shapes.items():
            if isinstance(shape, int):
                settings[f"{name}_degree"] = shape
            else:
                settings[name] = "spline" if shape == "spline" else "functions"
        others = {"period": self.period, "exposure": self.exposure or None}
        others |= {"sigma": self.sigma, "noise": "correlated" if self.correlated else None}
        others["noise_degree"] = self.noise_degree or None
        return settings | {name: value for name, value in others.items() if value is not None}


def options_of(
    drift: Any = 0,
    diffusion: Any = 0,
    period: float | None = None,
    exposure: Any = 0.0,
    noise: str = "white",
    sigma: float | None = None,
    trend: Any = None,
    cycle: Any = None,
    noise_degree: int = 0,
) -> Options:
    if whole("noise_degree", noise_degree, 0, MAX_DEGREE) and (period, sigma) != (None, None):
        raise ValueError(
            "Noise that depends on x is fitted as a polynomial, so it cannot be known, or repeat "
            "as an angle does. Leave out --noise-degree, or else --sigma and --period."
        )
    if noise not in NOISES:
        raise ValueError(f'noise must be "white" or "correlated", not {noise!r}.')
    return Options(
        drift,
        diffusion,
        None if period is None else positive("period", period),
        None if sigma is None else not_negative("sigma", sigma),
        exposure if exposure == "fit" else not_negative('exposure, unless "fit",', exposure or 0),
        noise == "correlated",
        trend,
        cycle,
        noise_degree=int(noise_degree),
    )


def refusing(names: set[str], whose: str) -> Callable[[Function], Function]:
    """Gives the options of the other order a clear error."""

    def decorate(function: Any) -> Any:
        @wraps(function)
        def checked(*arguments: Any, **options: Any) -> Any:
            if foreign := sorted(names & options.keys()):
                raise ValueError(f"{foreign[0]} is an option of {whose}.")
            return function(*arguments, **options)

        return checked

    return decorate
