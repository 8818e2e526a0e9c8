"""Score tests: what log L would gain from a richer model, in one pass and without fitting it."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.findings import ALARM
from langevin_paper.model import MAX_DEGREE
from numpy.typing import NDArray
from scipy.special import chdtri

from ...results.statistics import score_test
from ..filter.chain import NUDGE
from ..filter.choice import Tabulated
from ..filter.chunks import chunks_for
from ..filter.process import Process
from ..search.family import INNER, Shapes
from ..search.maximisation import DAMPING, Maximum
from ..search.surface import Surface

_TESTED_SAMPLES = 330_000  # of a longer series, an evenly spread subsample is used
_JUMP_SAMPLES, _JUMP_CHUNKS = 25_000, 32  # likewise; rarer jumps are left to the outliers
_JUMP_CHANCE = 0.003  # for each step; the gain hardly depends on it
_HINT = 10 * ALARM  # the chance below which a test by the Gaussian filter is repeated on a grid
_TEST_KNOTS = 9
_TRIED = 1, 0.3, 0.1  # the shares of a promising step at which log L is looked up
_RANKED = 0.3, 1, 2, 4  # likewise, for a ranking; a large misfit gains more than its score promises
_CONFIRMED = 0.5  # of a significant gain, which one step must reach


class Extension(NamedTuple):
    which: int  # 0 for the drift, 1 for the diffusion, 2 for the variance of the noise
    shape: int | str
    z: Array
    terms: Array  # the functions that it adds, as [term, z]

    def added_to(self, process: Process, amounts: Array) -> Process:
        more: Any = partial(np.interp, xp=self.z, fp=amounts @ self.terms)
        if self.which == 2:
            return process._replace(extra_variance=lambda z: process.extra_variance(z) + more(z))
        if self.which == 0:
            return process._replace(drift=lambda z: process.drift(z) + more(z))
        return process._replace(diffusion=lambda z: process.diffusion(z) + more(z))


def score_tests(
    maximum: Maximum, tails: bool = False
) -> tuple[list[tuple[Extension, float]], float]:
    """The richer shapes that gain significantly, each as the one term that it adds, and its gain.

    Also the gain of an exposure, or 0 if that is not significant. `tails` says whether the
    residuals have heavy ones.
    """
    surface, theta = maximum.surface, maximum.theta
    family, chains = surface.family, surface.chains
    process = family.process(theta)
    extensions = [extension for which in (0, 1) for extension in _richer(family, process, which)]
    extensions += _noisier(family, process)
    nudged = [e.added_to(process, row) for e in extensions for row in NUDGE * np.eye(len(e.terms))]
    # A short exposure is, to first order, a noise variance that falls in proportion to D2.
    nudged.append(
        process._replace(
            extra_variance=lambda z: process.extra_variance(z) - NUDGE * process.D2(z) / 3
        )
    )
    axes = surface.axes[((family.low < theta) & (theta < family.high))[surface.free]]
    widths = [len(axes), *(len(extension.terms) for extension in extensions)]
    stride = max(family.series.n // _TESTED_SAMPLES, 1)
    chunks = surface.chunks[::stride].copy()
    scores = surface.along(theta, axes, chunks, *nudged)[:, 1:]
    fitted, *added, by_blur = np.split(scores, np.cumsum(widths), axis=1)
    stiff = axes @ maximum.penalty / stride
    # Where two parameters trade off, as blur and noise do, a free step would leave their bounds.
    stiffness = stiff @ axes.T + DAMPING * np.eye(len(axes))
    test = partial(score_test, fitted, slope=stiff @ theta, stiffness=stiffness)

    def value_at(extension: Extension, step: Array) -> float:
        moved = family.process(np.clip(theta + step[: len(axes)] @ axes, family.low, family.high))
        return chains.predict(extension.added_to(moved, step[len(axes) :]), chunks)

    found, rises = [], list(map(test, added))
    hint = tails or any(r.chance < _HINT for e, r in zip(extensions, rises, strict=True) if e.which)
    if hint and family.options.is_linear and isinstance(chains, Tabulated):
        # That filter is blind to the skew of a step, which shows much of any change in D2.
        on_grid = Surface(family, theta, surface.refine, np.inf, surface.tick)
        if not isinstance(on_grid.chains, Tabulated):
            return score_tests(maximum._replace(surface=on_grid))
    alarms = [pair for pair in zip(extensions, rises, strict=True) if pair[1].chance < ALARM]
    if {0, 1} & (kinds := {extension.which for extension, _ in alarms}) and 2 in kinds:
        # Noise that varies scores much like another shape, so only log L can tell which it is.
        tried = [
            (value_at(extension, k * rise.step), extension.which)
            for extension, rise in alarms
            for k in _RANKED
        ]
        alarms = [pair for pair in alarms if (pair[0].which == 2) == (max(tried)[1] == 2)]
    for extension, rise in alarms:
        # Where events are rare the scores scatter too little, so log L itself must agree.
        wanted = value_at(extension, 0 * rise.step)
        wanted += _CONFIRMED * chdtri(len(extension.terms), ALARM) / 2
        if any(value_at(extension, share * rise.step) > wanted for share in _TRIED):
            shape = extension._replace(terms=rise.step[None, len(axes) :] @ extension.terms)
            found.append((shape, stride * rise.gain))
    rise = test(by_blur)
    return found, stride * rise.gain if rise.chance < ALARM else 0.0


def gain_of_jumps(maximum: Maximum, outliers: NDArray) -> float:
    """The gain in log L if x sometimes jumps, or 0 if that is not significant.

    Without jumps, a ratio of two likelihoods exceeds 1/ALARM with a chance of at most ALARM.
    """
    series, chains = maximum.surface.family.series, maximum.surface.chains
    process = maximum.surface.family.process(maximum.theta)
    stride = max(series.n // _JUMP_SAMPLES, 1)
    if process.exposure:  # the filter cannot blur a jump, and would favour it
        return 0.0
    chunks = chunks_for(process, series, _JUMP_SAMPLES, _JUMP_CHUNKS)
    # A glitch would pass for two jumps, and has a finding of its own.
    chunks = chunks[
        np.searchsorted(outliers, chunks[:, 0]) == np.searchsorted(outliers, chunks[:, 2])
    ]
    if not len(chunks):
        return 0.0
    without = chains.predict(process, chunks)
    value = chains.predict(process._replace(jump_chance=_JUMP_CHANCE), chunks)
    steps = np.sum(chunks[:, 2] - chunks[:, 1])
    gain = value - without - _JUMP_CHANCE * steps  # a jump's chance is taken from the other moves
    return stride * gain if gain > -np.log(ALARM) else 0.0


def _richer(family: Shapes, process: Process, which: int) -> Iterator[Extension]:
    """The next degree that keeps the symmetry, and a spline."""
    shape = family.options[which]
    if shape == "spline":
        return
    shapes: list[int | str] = ["spline"]
    if isinstance(shape, int) and shape + 2 <= MAX_DEGREE:
        shapes.insert(0, shape + (1 if family.options.period else 2))
    # Beyond the outer knots the terms stay constant, or a few far samples would decide the test.
    z = family.places[INNER]
    present = family.design(which, z)
    unit = process.typical_D2 if which else np.sqrt(process.typical_D2)
    for richer in shapes:
        values = family.basis(richer, _TEST_KNOTS)(family.units.centre + family.units.scale * z)
        values /= np.linalg.norm(values, axis=0)
        values -= present @ np.linalg.lstsq(present, values)[0]
        directions, sizes, _ = np.linalg.svd(values, full_matrices=False)
        if len(terms := directions.T[sizes > 1e-8]):
            yield Extension(which, richer, z, unit * terms)


def _noisier(family: Shapes, process: Process) -> Iterator[Extension]:
    """Each of the next two powers of x in σ², on its own. A quadratic can fit either."""
    z, degree = family.places[INNER], family.options.noise_degree
    unit = process.noise + process.typical_D2
    for power in range(degree + 1, min(degree + 2, MAX_DEGREE) + 1):
        term = (z / np.ptp(z)) ** power
        yield Extension(2, min(degree + 2, MAX_DEGREE), z, unit * term[None])
