"""Finding a cycle in residuals, at even or uneven times."""

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.findings import ALARM

from ..physics.baseline import Baseline

CALENDAR = {"day": 86400.0, "week": 7 * 86400.0, "year": 365.2422 * 86400}  # in seconds
_PADDING = 2  # frequencies of the periodogram, for each that the record resolves
_FEWEST_CYCLES = 2.5  # a slower cycle counts as a trend
_NEAR, _AROUND = 8, 50  # resolved frequencies on each side, above which a line must stand out
_LEEWAY = 1.25  # on the background there, which is itself measured
_SUBHARMONICS, _SUBHARMONIC_POWER = (4, 3, 2), 8
_SIDE_BAND = 0.02  # its distance from a harmonic, over the frequency of the cycle


def named(period: float, second: float, span: float) -> float | str:
    """A period by its name, if the record has dates and cannot tell the two apart."""
    for name, seconds in CALENDAR.items() if second else ():
        if abs(1 / (seconds * second) - 1 / period) * span < 0.5:
            return name
    return period


def is_side_band(period: float, baseline: Baseline) -> bool:
    """A cycle whose size changes slowly, as the day's does with the season, has such neighbours."""
    multiples = np.array(baseline.periods) / period
    near = abs(multiples - np.round(multiples)) < _SIDE_BAND
    return bool((near & (multiples > 0.5) & (multiples < np.add(baseline.harmonics, 1.5))).any())


def periodogram(time: Array, r: Array, slot: float = 1.0) -> tuple[Array, Array]:
    """Frequencies, and the power of r at each. That of white noise is exponential, with mean 1.

    r is first summed over each `slot` of time.
    """
    from scipy import fft  # slow to import

    slot = max(slot, 1.0, np.ptp(time) / (8 * len(r)))  # long pauses must not exhaust the memory
    sums = np.bincount(np.rint((time - time.min()) / slot).astype(int), r - r.mean())
    size = fft.next_fast_len(_PADDING * len(sums), real=True)
    power = abs(fft.rfft(sums.astype(np.float32), size)) ** 2
    return fft.rfftfreq(size, slot), power / (len(r) * r.var())


def line_in(time: Array, r: Array, slot: float = 1.0) -> tuple[float, float] | None:
    """The gain and the frequency of a peak too high for chance, and too sharp for inertia."""
    frequencies, power = periodogram(time, r, slot)
    slowest = int(np.searchsorted(frequencies, _FEWEST_CYCLES / np.ptp(time)))
    if len(power) < slowest + _PADDING * _AROUND:
        return None
    peak = slowest + int(power[slowest:].argmax())

    def background(reach: int) -> float:
        offsets = _PADDING * np.r_[-reach:-1, 2 : reach + 1]
        return float(np.median(power.take(abs(peak + offsets), mode="clip")) / np.log(2))

    expected = max(1, _LEEWAY * background(_AROUND), background(_NEAR) / 2)
    if power[peak] < expected * np.log(len(power) / ALARM):
        return None
    # Whitening favours high frequencies, so the highest peak may be a harmonic.
    for divisor in _SUBHARMONICS:
        below = round(peak / divisor)
        if below >= slowest and power[below] > _SUBHARMONIC_POWER * expected:
            return float(power[peak]), frequencies[peak] / divisor
    return float(power[peak]), frequencies[peak]
