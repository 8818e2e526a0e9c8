import numpy as np
from noisy_langevin.inputs.observations import observe
from noisy_langevin.inputs.time_index import timed


def test_among_tracks_a_glitch_at_the_start_is_wild_and_a_quiet_track_is_not():
    steps = np.random.default_rng(0).standard_normal((40, 20))
    steps[3, 1], steps[3, 2:11] = 2, 0.2  # a usual first step, and then small ones
    y = 30 * np.arange(40)[:, None] + steps.cumsum(axis=1)
    y[7, 0] += 25  # within the range of the others
    series = observe(timed(list(y), 1))
    assert series.wild.tolist() == [series.firsts[7]]
