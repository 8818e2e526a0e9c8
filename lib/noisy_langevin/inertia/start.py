"""Where the search begins. The likelihood has a maximum for each peak of the spectrum."""

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import NDArray

from ..gaussian.family import Family
from ..gaussian.filtering import Points
from ..gaussian.maximum import PILOT, climbed, maximum, steps_of
from ..gaussian.options import Options
from ..gaussian.search import NEAR
from ..inputs.observations import Observations

# Each of these is tried: σ² over half the mean square step, and γ over ω. The first of those is
# for the peaks of the spectrum alone.
_NOISE_SHARES, _DAMPINGS = (0.01, 0.5, 0.9), (0.1, 0.02, 0.5, 4.0)
_FREQUENCIES, _PEAKS = 12, 2  # evenly spread, and from the spectrum
_LEAST_SHARE = 0.02  # of x in the variance of y
_PER_DECADE = 20  # bins of a spectrum
_SUBSTEP, _SHORTEST_SUBSTEP = 0.5, 1 / 4  # of the filter: over the fastest time scale, and in steps


def rough_fit(series: Observations, options: Options) -> tuple[Family, Array]:
    """A family, and a θ near its peak. A curved model grows from the best linear one."""
    linear = Family(series, options._replace(drift=min(options.drift, 1), friction=0))
    if options.is_linear:
        return linear, maximum(linear, _guesses(linear), NEAR).theta
    pilot = linear.like(series.head(PILOT))
    theta = maximum(pilot, _guesses(linear), NEAR).theta
    family = Family(series, options, substep_for(linear, theta))
    start = family.widened(theta, linear)[None]
    return family, climbed(family.like(pilot.series), start, NEAR).theta


def substep_for(family: Family, theta: Array) -> float:
    """From the frequency or the friction of a linear model, whichever is higher."""
    slope, friction = theta[family.at["force"]][1:].sum(), theta[family.at["friction"]][0]
    rate = max(np.sqrt(abs(slope)), abs(friction), 1 / family.series.duration)
    return max(_SUBSTEP / rate, _SHORTEST_SUBSTEP)


def _guesses(family: Family) -> Array:
    """[kind, guess, entry of θ]"""
    before, after, waits = steps_of(family, PILOT)
    speeds, bound = (after - before) / waits, family.options.drift
    square, shares = np.var(after - before) or 1.0, np.array(_NOISE_SHARES)[:, None]
    rates = _likely_rates(family.readings)

    def guesses(force: list, friction: Array, diffusion: Array) -> Array:
        columns = [*force[: bound + 1], friction, diffusion, shares * square / 2]
        mesh = np.broadcast_arrays(*columns, rates)[:-1]
        rows = np.stack(mesh, axis=-1).reshape(-1, len(columns))
        return np.pad(rows, [(0, 0), (0, len(family.low) - len(columns))])

    kinds = []
    for damping in _DAMPINGS if bound else ():
        rate = np.resize(rates[:_PEAKS], len(rates)) if damping == _DAMPINGS[0] else rates
        variance = np.maximum(after.var() - shares * square / 2, _LEAST_SHARE * after.var())
        force = [rate**2 * after.mean(), -(rate**2)]
        kinds.append(guesses(force, damping * rate, damping * rate**3 * variance))
    mean_speed = (after - before).sum() / waits.sum()
    for share in shares[:, 0] if not bound else ():
        kinds.append(guesses([rates * mean_speed], rates, rates * (1 - share) * square))
    # With little noise, a regression of the acceleration also finds motion that grows or dies out.
    terms = np.c_[np.ones(len(waits)), after, -speeds][:-1, [0, *[1] * bound, 2]]
    times = (waits[1:] + waits[:-1]) / 2
    *force, friction = found = np.linalg.lstsq(terms * times[:, None], np.diff(speeds))[0]
    rest = np.sum((np.diff(speeds) - times * (terms @ found)) ** 2) / (times.sum() or 1)
    kinds.append(guesses(force, friction, rest * rates / rates.max()))
    kinds[-1][:, family.at["sigma"]] *= rest / square
    return np.array(kinds)


def power_of(moves: Array) -> tuple[NDArray, Array]:
    """Frequencies and the power there, for each step, of a series with these differences.

    Differences keep slow motion from leaking. `moves` may have a row for each of several series.
    """
    count = moves.shape[-1]
    taper, frequency = np.hanning(count + 2)[1:-1], np.fft.rfftfreq(count)[1:]
    power = abs(np.fft.rfft(taper * (moves - moves.mean(axis=-1, keepdims=True)))[..., 1:]) ** 2
    return frequency, 2 * power / (taper @ taper) / (2 * np.sin(np.pi * frequency)) ** 2


def spectrum(points: Points) -> Array:
    """[frequency or power, bin] for each step."""
    joined = np.isfinite(points.waits[1:])
    step, (frequency, power) = points.waits[1:][joined].mean(), power_of(np.diff(points.z)[joined])
    bins = np.unique(np.floor(_PER_DECADE * np.log10(frequency)), return_inverse=True)[1]
    sums = np.array([np.bincount(bins, row) for row in (frequency / step, power * step)])
    return sums / np.bincount(bins)


def _likely_rates(points: Points) -> Array:
    """The most significant peaks, and time scales from two steps to the length of the record."""
    frequency, power = spectrum(points)
    around = np.pad(np.log(power + 1e-300), 2, mode="edge")
    height = (around[2:-2] - (around[:-4] + around[4:]) / 2) * np.sqrt(frequency)
    peaks = frequency[np.argsort(-height)[:_PEAKS]]
    return 2 * np.pi * np.r_[peaks, np.geomspace(frequency[0], frequency[-1], _FREQUENCIES)]
