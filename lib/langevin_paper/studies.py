"""The simulation studies whose tables the notebooks read."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .folders import PROJECT
from .model import MAX_DEGREE, Model
from .series import MAX_SAMPLES, MIN_SAMPLES
from .simulation import simulate
from .stationary import polynomial_law
from .validation import not_negative, positive, whole

WORKERS = PROJECT / "notebooks" / "workers"
SWEEP_METHODS = ("first", "lm", "annealing", "likelihood")
PAPER_METHODS = ("first", "lm", "annealing")
PAPER_SIGMAS = tuple(step / 10 for step in range(1, 13))
START_SIGMAS = 1.2, 0.0, 0.4, 0.8, 1.6, 2.0  # the first gets five times the random starts
_PROCESSES: dict[str, dict[str, Any]] = {
    "paper": {"drift": [1, -1], "diffusion": [1, -1, 1], "dt": 0.01},
    "Ornstein-Uhlenbeck": {"drift": [0, -1], "diffusion": [1], "dt": 0.05},
    "double well": {"drift": [0, 1, 0, -1], "diffusion": [0.25], "dt": 0.05},
    "square root": {"drift": [1, -1], "diffusion": [0, 0.4], "dt": 0.05},
    "logistic": {"drift": [0, 1, -1], "diffusion": [0, 0, 0.2], "dt": 0.02},
    "bounded": {"drift": [0, -1], "diffusion": [0.3, 0, -0.3], "dt": 0.05},
}
_PAPER = _PROCESSES["paper"]
PAPER_SETTINGS = _PAPER | {"n": 1_000_000, "seed": 0}
# The time that x takes to cross its range may be this many times the record, or a step this many
# times that time. Beyond, no fit can say anything.
_HOPELESS = 5
_PILOT = 200_000  # samples that fix the spread of x to one digit
_DIGITS = 10  # of a digest: short enough for a file name, and too long to collide by chance


@dataclass(frozen=True)
class Study:
    """Runs of one worker notebook, each with its parameters. Its table is <name>.csv."""

    name: str
    worker: str
    points: list[dict[str, Any]]
    figure: int  # the number of the notebook that reads the table
    minutes: float = 0  # that all points take on two cores, roughly, if that is known

    def notebook(self) -> str:
        return read_worker(self.worker)

    def keys(self) -> list[str]:
        return [key_of(point) for point in self.points]


def read_worker(file: str) -> str:
    return (WORKERS / file).read_text(encoding="utf-8")


def key_of(point: dict[str, Any]) -> str:
    """A digest of the settings that decide a point's rows."""
    settings = {"defect": "none"} | point | {"methods": sorted(point["methods"])}
    settings.pop("process", None)  # which is only a name
    return digest(_as_text(settings))


def suffix(published: dict[str, Any], current: dict[str, Any]) -> str:
    """For the name of a figure: empty if the `current` settings are the `published` ones."""
    theirs, ours = (
        {name: settings[name] for name in published} for settings in (published, current)
    )
    return "" if _as_text(ours) == _as_text(theirs) else "-" + digest(_as_text(ours))


def _as_text(settings: Any) -> str:
    """The same text for the same numbers, whether they are whole, floats or NumPy's."""
    text = json.dumps(settings, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))
    return json.dumps(json.loads(text, parse_int=float), sort_keys=True)


def digest(text: str) -> str:
    # The letter keeps it text in a CSV.
    return "h" + hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]


def point_of(process: str, sigma: float, realizations: int, n: int, **more: Any) -> dict[str, Any]:
    """The worker's parameters for one of the named processes."""
    sizes = {"sigma_in": float(sigma), "realizations": realizations, "n": n}
    defaults = {"seed": 0, "methods": ["likelihood"]}
    return {"process": process} | _PROCESSES[process] | sizes | defaults | more


_SWEEP = [
    point_of("paper", sigma, 10, 1_000_000, methods=list(PAPER_METHODS)) for sigma in PAPER_SIGMAS
]
_STARTS = [
    point_of("paper", sigma, 10, 1_000_000, methods=["lm", "annealing"], random_starts=starts)
    for sigma, starts in zip(START_SIGMAS, (10, 2, 2, 2, 2, 2), strict=True)
]
PAPER_STUDIES = (
    Study("sweep", "sweep.ipynb", _SWEEP, figure=4, minutes=1),
    Study("starts", "starts.ipynb", _STARTS, figure=5, minutes=1),
)
STUDIES = {study.name: study for study in PAPER_STUDIES}  # by name; others may be added


def noise_sweep(
    sigmas: Any = PAPER_SIGMAS,
    realizations: int = 10,
    n: int = 1_000_000,
    drift: Sequence[float] = _PAPER["drift"],
    diffusion: Sequence[float] = _PAPER["diffusion"],
    dt: float = _PAPER["dt"],
    methods: Sequence[str] = PAPER_METHODS,
    seed: int = 0,
) -> Study:
    """The sweep of Figure 4. With any other settings it gets a table of its own."""
    if not len(sigmas):
        raise ValueError("Give at least one sigma.")
    if not methods or not set(methods) <= set(SWEEP_METHODS):
        raise ValueError(f"Choose methods from {', '.join(SWEEP_METHODS)}, not {methods!r}.")
    model = Model(drift, diffusion)
    settings: dict[str, Any] = {
        "process": process_name(model),
        "drift": model.drift.tolist(),
        "diffusion": model.diffusion.tolist(),
        "dt": positive("dt", dt),
        "realizations": whole("realizations", realizations, 1),
        "n": whole("n", n, MIN_SAMPLES, MAX_SAMPLES),
        "seed": whole("seed", seed, 0),
        "methods": [method for method in SWEEP_METHODS if method in methods],
    }
    _check_sweep(model, settings["n"], settings["dt"])
    levels = sorted({not_negative("sigma", sigma) for sigma in sigmas})
    return _study("sweep", [settings | {"sigma_in": sigma} for sigma in levels])


def random_starts(
    sigmas: Any, realizations: int, n: int, drift: Any, diffusion: Any, dt: float, seed: int
) -> Study:
    """The runs of both optimizers behind Figure 5, named as a sweep is."""
    sweep = noise_sweep(sigmas, realizations, n, drift, diffusion, dt, ["lm", "annealing"], seed)
    points = [point | {"random_starts": 2} for point in sweep.points]
    papers = [point | {"random_starts": 2} for point in _STARTS]
    papers.sort(key=lambda point: point["sigma_in"])
    return STUDIES["starts"] if points == papers else _study("starts", points)


def _study(kind: str, points: list[dict[str, Any]]) -> Study:
    if points == STUDIES[kind].points:
        return STUDIES[kind]
    name = f"{kind}-{digest(json.dumps(points, sort_keys=True))}"
    return replace(STUDIES[kind], name=name, points=points, minutes=0)


def spread_of(drift: Any, diffusion: Any, n: int, dt: float, seed: int) -> float:
    """Half the width of the middle 80% of x, to one digit. It is 1 for the paper's process."""
    x, _ = simulate(Model(drift, diffusion), min(n, _PILOT), dt, rng=seed)
    return float(f"{np.ptp(np.quantile(x, [0.1, 0.9])) / 2:.1g}")


def process_name(model: Model) -> str:
    """One of our processes by name. Any other is spelt out, so that a table carries its truth."""
    for name, known in _PROCESSES.items():
        if model == Model(known["drift"], known["diffusion"]):
            return name
    drift, diffusion = (" ".join(map(str, shape)) for shape in (model.drift, model.diffusion))
    return f"drift {drift}; diffusion {diffusion}"


def _check_sweep(model: Model, n: int, dt: float) -> None:
    if max(len(model.drift), len(model.diffusion)) > MAX_DEGREE + 1:
        raise ValueError(f"Fits go up to degree {MAX_DEGREE}; give fewer coefficients.")
    x, mass = polynomial_law(model.drift, model.diffusion)
    places = np.interp([0.1, 0.5, 0.9], np.cumsum(mass), x)
    crossing = np.ptp(places) ** 2 / (2 * model.D2(places).max())
    if not crossing / n / _HOPELESS <= dt <= _HOPELESS * crossing:
        raise ValueError(
            f"dt = {dt:g} cannot work: x takes about {crossing:.2g} to cross its range. Choose a "
            "dt well below that, and n so that n · dt is well above it."
        )
