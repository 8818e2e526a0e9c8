"""Paths of any model, whose steps are interpolated from a table of D1, D2 and their slopes."""

from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array, kernel
from langevin_paper.simulation import BATCH, RAREST, count_substeps, divergence
from langevin_paper.stationary import Law, reflected_law
from langevin_paper.stepping import Walls, confined, step_from, step_terms

from .model import Model
from .survey import frame_at

TIME_ROUNDING = 1e-6  # steps that differ by less than this share are the same
_STIFFEST = 1e-3  # the share of the time for which a table ignores its rates, infinite at a pole
_FINEST = 1e-4  # of the spread; between closer nodes, a second derivative would be rounding error
_APPROACH = 4000  # nodes on the way from a distant start to the likeliest place
_CORRECTION = 0.1  # of a step's width; a larger term in h² shows a kink or a pole of D1
_ROOT = 1e-6  # D2 at a wall, over its mean, below which the wall is a root
_DRIVEN_REACH = 3  # in spreads; how far beyond its stationary law a driver may take a path
_TERMS = 5  # of a step without a driver


class Table(NamedTuple):
    """The `step_terms` of a step at ascending nodes. Beyond the outer nodes they are constant."""

    nodes: Array
    terms: Array  # [node, term]; with a driver, then also D1', D2 D1'' and D2 D2''
    walls: Walls
    mirrors: tuple  # the low and the high end at which a path is reflected, or ±inf
    period: float  # 0 on a line
    couplings: tuple[float, float]  # the driver's g and h


@np.errstate(all="ignore")
def table_for(
    model: Model, start: float, law: Law, n: int, dt: float, drives: Array, substeps: Any = None
) -> tuple[Table, float]:
    """The table, and the longest substep that leaves no bias in n samples."""
    nodes, drift, diffusion, walls, mirrors = _tabulate(model, start, law)
    push, factor = model._driving([drives.min(), drives.max()] if model.driven else [0])
    if model.driven and not model.period:
        law = _driven_law(law, nodes, drift[0] + push[:, None], diffusion[0] * factor[:, None])
    fastest = factor.max() * np.array(diffusion)
    rate = abs(drift[1]) + abs(fastest[2])
    if model.period:  # a step must also be a small part of a turn
        radian = model.period / (2 * np.pi)
        rate += (abs(drift[0]) + abs(push).max()) / radian + fastest[0] / radian**2
    visited = [np.interp(np.r_[law[0], start], nodes, row) for row in (rate, *fastest[:2])]
    order, mass = np.argsort(-visited[0][:-1]), np.r_[law[1], 2 * RAREST]
    mass[order[np.cumsum(mass[order]) < _STIFFEST]] = 0
    substeps = count_substeps(substeps, visited[0], visited[1], visited[2], mass, n, dt)
    h, terms = dt / substeps, np.column_stack(step_terms(drift, diffusion))
    if model.driven:
        terms = np.c_[terms, drift[1], diffusion[0] * drift[2], diffusion[0] * diffusion[2]]
    plausible = h * abs(drift[0]) + _CORRECTION * np.sqrt(h * diffusion[0])
    kinked = h**2 * abs(terms[:, 1]) > plausible
    terms[kinked, 1] = terms[kinked, _TERMS:] = 0
    stable = (h * rate < 1) & np.isfinite(terms).all(axis=1)
    if not stable.any():
        raise divergence(dt)
    couplings = model.driver_drift, model.driver_diffusion
    return Table(nodes[stable], terms[stable], walls, mirrors, model.period or 0.0, couplings), h


def _driven_law(law: Law, nodes: Array, drifts: Array, diffusions: Array) -> Law:
    """A mixture of the laws at the driver's extremes, which shows where a path may go."""
    if len(law[0]) == 1:  # x never settles
        return law
    low, middle, high = np.interp([0.05, 0.5, 0.95], np.cumsum(law[1]), law[0])
    near = abs(nodes - middle) < _DRIVEN_REACH * (high - low)
    pairs = zip(drifts[:, near], diffusions[:, near], strict=True)
    return nodes[near], np.mean([reflected_law(nodes[near] - middle, *pair) for pair in pairs], 0)


def tabulated_path(
    table: Table, h: float, start: float, waits: Array, drives: Array, exposure: float, rng: Any
) -> tuple[Array, Array]:
    """x and its mean over each exposure. `waits` holds the time before each sample.

    `drives` holds the driver, less its mean, during each wait.
    """
    out = np.empty((2, len(waits)))
    stride, here = max(int(BATCH * h / max(waits.mean(), h)), 1), start
    for first in range(0, len(waits), stride):
        part = slice(first, first + stride)
        here = _expose(
            table, here, waits[part], np.array(drives[part]), exposure, h, rng, out[:, part]
        )
        if not (table.period or abs(here - start) <= 2 * np.ptp(table.nodes)):
            raise divergence(waits[: part.stop].sum())
    return out[0], out[1]


def _tabulate(model: Model, start: float, law: Law) -> tuple[Array, list, list, Walls, tuple]:
    """Nodes; D1 and D2 there, each with two derivatives; roots of D2; and reflecting ends."""
    (nodes, mass), frame = law, frame_at(model, start)
    spread = np.ptp(np.interp([0.05, 0.95], np.cumsum(mass), nodes)) or frame.width
    ends = start + np.array([-frame.walls[-1], frame.walls[1]])
    is_root = model.D2(ends) < _ROOT * (mass @ model.D2(nodes))
    if model.period:
        nodes, mirrors = np.r_[nodes, model.period], ends
    elif len(nodes) > 1 and nodes[0] <= start <= nodes[-1] and not model.driven:
        mirrors = np.where(is_root, ends, nodes[[0, -1]])
    else:
        nodes = np.r_[nodes, np.linspace(start, nodes[mass.argmax()], _APPROACH)]
        reachable = nodes[(ends[0] < nodes) & (nodes < ends[1])]
        nodes = np.unique(np.r_[reachable, frame.outwards(-1).x, frame.outwards(1).x])
        mirrors = ends
    _, apart = np.unique(np.round(nodes / (_FINEST * spread)), return_index=True)

    def with_derivatives(values: Array) -> list[Array]:
        slope = np.gradient(values[apart], nodes[apart], edge_order=2)
        bend = np.gradient(slope, nodes[apart], edge_order=2)
        return [values, *(np.interp(nodes, nodes[apart], row) for row in (slope, bend))]

    drift, diffusion = with_derivatives(model.D1(nodes)), with_derivatives(model.D2(nodes))
    shapes = np.fmax(drift[0] / diffusion[1], 0)[[0, -1]]
    walls = Walls(*np.where(is_root, ends, [-np.inf, np.inf]), *shapes)
    return nodes, drift, diffusion, walls, tuple(mirrors)


@kernel
def _expose(
    table: Table,
    x: float,
    waits: Array,
    drives: Array,
    exposure: float,
    h: float,
    rng: Any,
    out: Array,
) -> float:
    """Fill `out` with rows of x and of its mean over the exposure. Returns the last x."""
    for sample in range(len(waits)):
        exposed = min(exposure, waits[sample])
        x, _, _ = _advance(table, x, waits[sample] - exposed, drives[sample], h, rng)
        x, mean, variance = _advance(table, x, exposed, drives[sample], h, rng)
        out[0, sample] = x
        out[1, sample] = mean + np.sqrt(variance) * rng.standard_normal() if exposed else x
    return x


@kernel
def _advance(table: Table, x: float, time: float, drive: float, longest: float, rng: Any) -> tuple:
    """x after `time`, and the mean and variance of its average over that time, given the steps.

    Between two steps the path is a Brownian bridge, whose average has 1/12 of a step's variance.
    """
    nodes, terms, (low, high) = table.nodes, table.terms, table.mirrors
    count = int(np.ceil(time / longest * (1 - TIME_ROUNDING)))
    mean, variance, here = 0.0, 0.0, np.empty(terms.shape[1])
    push, factor = table.couplings[0] * drive, np.exp(table.couplings[1] * drive) if drive else 1.0
    for _ in range(count):
        at = x % table.period if table.period else x
        k = 1 + int(np.searchsorted(nodes[1:-1], at))
        share = min(max((at - nodes[k - 1]) / (nodes[k] - nodes[k - 1]), 0.0), 1.0)
        for term in range(len(here)):
            here[term] = terms[k - 1, term] + share * (terms[k, term] - terms[k - 1, term])
        if drive:
            _drive(here, push, factor)
        terms_here = here[0], here[1], here[2], here[3], here[4]
        centre, linear, quadratic = step_from(x, time / count, terms_here)
        xi, width = rng.standard_normal(), np.sqrt(abs(linear + 2 * quadratic**2))
        new = centre + quadratic * (xi * xi - 1) + np.sqrt(abs(linear)) * xi
        new = confined(new, centre, width, table.walls, rng)
        if not low <= new <= high:
            new = min(max(2 * low - new if new < low else 2 * high - new, low), high)
        mean += (x + new) / (2 * count)
        variance += (width / count) ** 2 / 12
        x = new
    return x, mean, variance


@kernel
def _drive(terms: Array, push: float, factor: float) -> None:
    """Turn the terms of a step into those for D1 + push and factor · D2."""
    drift, drift_change, diffusion, slope, second_order, drift_slope, drift_bend, bend = terms
    terms[0] = drift + push
    terms[1] = drift_change + push * drift_slope + (factor - 1) * drift_bend
    terms[2], terms[3] = factor * diffusion, factor * slope
    terms[4] = factor * (second_order + push * slope + (factor - 1) * bend)
