"""Where the nodes go when the process is treated as a Markov chain on a grid.

With s(x) the standard deviation of one step, the spacing is s/4 without noise and grows to 1.1 s
under strong noise, whose filtered densities are broad. Sums over such nodes converge
exponentially, like any trapezoid rule.
"""

from typing import NamedTuple

import numpy as np
from langevin_paper.compilation import Array

from ...gaussian.lanes import LANES
from ...inputs.observations import Observations
from .process import Process

MAX_NODES = 16_384
_MAX_DENSE_NODES, _FEW_OCTAVES = 384, 4  # for uneven steps; fewer if they span more octaves
MAX_REFINE = 8
_MESH = 3000  # points on which the nodes are planned
_SHARP_SPACING, _BLURRED_SPACING = 0.25, 1.1  # in steps, without noise and under strong noise
_SHORTEST_SPACING = 0.4  # in the shortest of uneven steps
_FILTERED_SPACING = 0.8  # in the width of the filtered law, which hides a shorter step than that
_NARROW, _WALKED = 0.05, 2000  # the quantile of that width, and on how many samples
_BENDING_COST = 5  # how soon a step that bends needs close nodes, whatever the noise
LEAST_VARIANCE = 0.002  # of a step, relative to that at the median; for roots of D2
_GROWTH = 0.08  # neighbouring spacings may differ by this much at most
_RING_SPACING = 0.2  # in radians, at most
_NOISE_REACH = 4  # σ by which x may fall short of the extreme sample
_MARGIN = 6  # steps beyond the last place where x is expected
# The grid reaches beyond the data by their whole range up to a short length, and then by less.
_SHORT, _LEAST_SLACK = 500, 0.05
_UNVISITED = 20  # the potential above which x is not expected
_FARTHEST = 1e6  # the largest |z| of a wide grid
_STIFF = 10  # a margin ends where the potential has changed by this much


class Grid(NamedTuple):
    x: Array
    spacing: Array


def lay_out(process: Process, series: Observations, refine: float) -> Grid | None:
    """Nodes `refine` times denser than needed; or None if no grid resolves the shortest steps."""
    meshes = [_mesh_for(process.driven_by(drive), series) for drive in series.extreme_drives]
    mesh = np.unique(meshes)
    spacing = spacing_at(process, series, mesh)
    position = integral(refine / _even_out(spacing, mesh, series.period), mesh)
    if series.steps is not None:  # each octave of durations needs products of full matrices
        octaves = np.log2(series.steps.max() / series.shortest_step)
        if position[-1] > refine * _MAX_DENSE_NODES / np.sqrt(max(octaves / _FEW_OCTAVES, 1)):
            return None
    count = LANES * int(min(position[-1], refine * MAX_NODES) // LANES + 1)
    x = np.interp(np.linspace(0, position[-1], count, endpoint=not series.period), position, mesh)
    return Grid(x, np.gradient(x))


def lay_out_widely(process: Process, series: Observations, horizon: float, count: int) -> Grid:
    """So many nodes, over all the places that x may reach within a time `horizon` of the data."""
    mesh, spacing = np.linspace(-np.pi, np.pi, _MESH), np.ones(_MESH)
    if not series.period:
        step = float(np.sqrt(step_at(process, np.zeros(1))[0][0]))
        mesh = _mesh(-_FARTHEST, _FARTHEST, step)
        driven = map(process.driven_by, series.extreme_drives)
        ends = [
            _reach(process_at, mesh, series, horizon, side)
            for process_at in driven
            for side in (-1, 1)
        ]
        mesh = _mesh(min(ends), max(ends), step)
        spacing = np.sqrt(step_at(process, mesh)[0])
        spacing = _even_out(spacing * integral(1 / spacing, mesh)[-1] / count, mesh, 0)
    position = integral(1 / spacing, mesh)
    x = np.interp(np.linspace(0, position[-1], count, endpoint=not series.period), position, mesh)
    return Grid(x, np.gradient(x))


def _reach(process: Process, mesh: Array, series: Observations, horizon: float, side: int) -> float:
    """The first place beyond the data that is too far to go, or too high to climb."""
    outward = np.array([side * mesh, side * process.D1(mesh), process.D2(mesh)])[:, ::side]
    x, drift, diffusion = outward[:, outward[0] >= side * series.extent[side > 0]]
    diffusion = np.maximum(diffusion, LEAST_VARIANCE * process.typical_D2)
    potential, step = integral(-drift / diffusion, x) + np.log(diffusion), np.sqrt(2 * diffusion)
    carried = horizon * np.maximum.accumulate(np.maximum(drift / step, 0))
    beyond = integral(1 / step, x) > carried + _MARGIN * np.sqrt(1 + horizon)
    beyond |= potential - np.minimum.accumulate(potential) > _UNVISITED
    return side * x[beyond].min(initial=x[-1])


def step_at(process: Process, x: Array, duration: float = 1.0) -> tuple[Array, Array]:
    """The variance of a step from each x, and how much D1 and D2 bend it. x must ascend."""
    reach = 0.01 * (1 + abs(x))
    slope = (process.D1(x + reach) - process.D1(x - reach)) / (2 * reach)
    diffusion, typical_D2 = process.D2(x), process.typical_D2
    curvature = (process.D2(x + reach) - 2 * diffusion + process.D2(x - reach)) / reach**2
    bending = (abs(slope) + abs(curvature)) * duration
    # A long step is held in by the coefficients' own scales, and by the spread of z, which is 1.
    free = 2 * (abs(diffusion) + LEAST_VARIANCE * typical_D2) * duration
    return free / (1 + 2 * bending + 2 * typical_D2 * duration), bending


def spacing_at(process: Process, series: Observations, x: Array) -> Array:
    driven = map(process.driven_by, series.usual_drives)
    return np.min([_spacing_at(process_at, series, x) for process_at in driven], axis=0)


def _spacing_at(process: Process, series: Observations, x: Array) -> Array:
    (variance, bending), shortest = step_at(process, x), min(series.shortest_step, 1)
    # Only the part of the noise that is new at each sample broadens the filtered law.
    renewed = -np.expm1(-2 * shortest / process.correlation_time) * process.correlated_variance
    white = process.white(x) + renewed
    noise = white + series.small_error**2 + variance * process.exposure / 12
    blur = noise / (noise + variance) / (1 + _BENDING_COST * bending)
    square = variance * (_SHARP_SPACING**2 * (1 - blur) + _BLURRED_SPACING**2 * blur)
    if shortest < 1:
        finest = _SHORTEST_SPACING**2 * step_at(process, x, shortest)[0]
        square = np.minimum(
            square,
            finest
            + _FILTERED_SPACING**2 * _narrow_law(process, series, process.variance + renewed),
        )
    return np.sqrt(square)


def _narrow_law(process: Process, series: Observations, noise: float) -> float:
    """A low quantile of the variance that is left of x, if it walks at random between samples."""
    samples = series.usable[:_WALKED]
    noises = noise + (0 * samples if series.errors is None else series.errors[samples] ** 2)
    kicks, left = 2 * process.typical_D2 * series.waits(samples), [0.0]
    for kick, variance in zip(kicks.tolist(), noises.tolist(), strict=True):
        left.append(variance / (1 + variance / (left[-1] + kick + 1e-300)))
    return float(np.quantile(left[1:], _NARROW))


def integral(values: Array, x: Array) -> Array:
    return np.r_[0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(x))]


def _even_out(spacing: Array, x: Array, period: float) -> Array:
    if period:
        return np.full(len(x), min(spacing.min(), _RING_SPACING))
    ramp = _GROWTH * x
    from_left = np.minimum.accumulate(spacing - ramp) + ramp
    from_right = np.minimum.accumulate((spacing + ramp)[::-1])[::-1] - ramp
    return np.minimum(from_left, from_right)


def _mesh_for(process: Process, series: Observations) -> Array:
    if series.period:
        return np.linspace(-series.period / 2, series.period / 2, _MESH)
    low, high = series.extent
    step = float(np.sqrt(step_at(process, np.zeros(1))[0][0]))
    noise = np.sqrt(process.noise + series.small_error**2)
    slack = (high - low) * np.clip(_SHORT / series.n, _LEAST_SLACK, 1) + 2 * _MARGIN * step
    slack += _NOISE_REACH * noise * min(_SHORT / series.n, 1)
    mesh = _mesh(low - slack, high + slack, step)
    profile = np.array([mesh, process.D1(mesh), process.D2(mesh), step_at(process, mesh)[0]])
    mirrored = profile[:, ::-1] * [[-1], [-1], [1], [1]]
    left = _end(mirrored[:, mirrored[0] > 0], -series.reached[0], noise, step)
    return _mesh(-left, _end(profile[:, mesh > 0], series.reached[1], noise, step), step)


def _end(profile: Array, extreme: float, noise: float, step: float) -> float:
    """The last node: beyond the stationary law, and beyond any x that the data demand.

    `profile` has the rows x > 0, D1, D2 and the variance of a step.
    """
    x, drift, diffusion, variance = profile
    demanded = extreme - _NOISE_REACH * noise
    potential = integral(-drift / np.maximum(diffusion, LEAST_VARIANCE * diffusion[0]), x)
    unvisited = (potential - np.minimum.accumulate(potential) > _UNVISITED) | (diffusion <= 0)
    # Where the drift turns outwards for good, it is the fit that runs away, not the process.
    runaway = np.logical_and.accumulate(drift[::-1] >= 0)[::-1]
    core = x[(x > demanded) & (unvisited | runaway)].min(initial=x[-1])
    # The margin leaves a root of D2 room to move, but ends early where nodes would be stiff.
    margin = _MARGIN * max(step, np.sqrt(np.interp(core, x, variance))) + _NOISE_REACH * noise
    stiffness = integral(abs(drift) / np.maximum(diffusion, diffusion[0]), x)
    stiff = stiffness > np.interp(core, x, stiffness) + _STIFF
    return x[stiff].min(initial=min(core + margin, x[-1]))


def _mesh(low: float, high: float, unit: float) -> Array:
    return unit * np.sinh(np.linspace(np.arcsinh(low / unit), np.arcsinh(high / unit), _MESH))
