"""What must hold for every fit, on models and options that are drawn at random.

RANDOM_CASES=300 in the environment runs it at length. Nearly one case in a hundred then fails: its
data hardly fix its parameters, or a check is at its threshold, or a glitch moves an error too much.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin import multivariate
from random_cases import curved_case, exact_maximum, linear_case
from threadpoolctl import threadpool_info, threadpool_limits

COUNT = int(os.environ.get("RANDOM_CASES", "10"))
SEEDS = range(COUNT)
FEWER = range(COUNT // 3)
SAME = 1, 0, 1, 0, 1, 0


def any_case(seed, least=100):
    return curved_case(seed) if seed % 4 == 3 else linear_case(seed, least=least)


def units_for(case, seed):
    """Of y, of time and of the covariate: a unit, and an offset of up to 10⁹ spreads or steps."""
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-9, 9, 3)
    offsets = rng.choice([-1, 1], 3) * 10 ** rng.uniform(4, 9, 3) * [np.nanstd(case.y), 1, 1]
    return np.c_[units, units * offsets].ravel()


def estimates(case, units=SAME, like=None):
    """The fit's values and errors, in the units of the case; and the kinds of its findings."""
    length, origin, time, _, size, _ = units
    fit, order = case.in_units(*units).fit(), 1 + case.inertia
    x = length * np.nanquantile((like or case).y, [0.1, 0.5, 0.9]) + origin

    def quantities(model):
        if case.inertia:
            curves = model.F(x) / length * time**2, model.gamma(x) * time
            diffusion = model.diffusion
        else:
            curves, diffusion = [model.D1(x) / length * time], model.D2(x)
        weight = model.baseline.weights * size / length if model.baseline else []
        noises = np.square([model.sigma / length, model.correlated_sigma / length])
        others = diffusion * time ** (2 * order - 1) / length**2, model.exposure / time
        return np.r_[*curves, *others, noises, weight]

    return *fit.with_error(quantities), [finding.kind for finding in fit.findings]


def assert_same(values, errors, others, other_errors, within=0.1):
    assert np.array_equal(np.isnan(others), np.isnan(values))
    assert not (abs(others - values) > within * errors + 1e-9 * abs(values)).any()
    assert other_errors == pytest.approx(errors, rel=within / 2, abs=1e-12, nan_ok=True)


def glitches_for(case, seed):
    """The case with NaN in a few places, and with glitches there."""
    rng, (tracks, n) = np.random.default_rng(seed), case.y.shape
    places = rng.integers(tracks, size=3), rng.choice(np.arange(0, n, 15), 3, replace=False)
    places[1][0] *= rng.random() < 0.7  # the first sample is special
    gaps, spoilt = case.y.copy(), case.y.copy()
    sizes = np.nanstd(np.diff(case.y)) * 10 ** rng.uniform(1.3, 5, 3)
    gaps[places] = np.nan
    spoilt[places] += rng.choice([-1, 1], 3) * sizes
    return replace(case, y=gaps), replace(case, y=spoilt)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_linear_fit_is_the_maximum_of_an_exact_filter(seed):
    case = linear_case(seed)
    fit = case.fit()
    at_fit, best = exact_maximum(case, fit, case.truth)
    assert fit.converged
    assert at_fit > best - 0.5
    assert fit.log_likelihood == pytest.approx(at_fit, abs=0.05)
    assert nl.log_likelihood(**case.arguments(), model=fit.model) == pytest.approx(at_fit, abs=0.05)


@pytest.mark.parametrize("seed", SEEDS)
def test_units_and_offsets_change_nothing(seed):
    case = any_case(seed)
    (*plain, kinds), (*other, other_kinds) = estimates(case), estimates(case, units_for(case, seed))
    if "overdamped" not in kinds:  # which says that the data do not fix the parameters
        assert_same(*plain, *other)
    assert other_kinds == kinds


@pytest.mark.parametrize("seed", SEEDS)
def test_glitches_give_the_fit_that_gaps_give(seed):
    gaps, spoilt = glitches_for(any_case(seed, 120), seed)
    (*plain, kinds), (*other, other_kinds) = estimates(gaps), estimates(spoilt, like=gaps)
    assert_same(*plain, *other, within=0.2)
    assert sorted(other_kinds) == sorted([*kinds, "outliers"])


@pytest.mark.parametrize("seed", FEWER)
def test_a_wild_covariate_is_noticed_and_leaves_a_gap(seed):
    case = linear_case(seed, 1000, ["bound"])
    covariate = np.random.default_rng(seed).standard_normal(case.y.shape)
    y = case.y + (seed % 2) * covariate  # whose weight may be zero
    places = 0, np.flatnonzero(~np.isnan(y[0]))[[100, 600]]
    gaps, wild = y.copy(), covariate.copy()
    gaps[places], wild[places] = np.nan, [-999, 1e20]
    *plain, kinds = estimates(like := replace(case, y=gaps, covariate=covariate))
    *other, other_kinds = estimates(replace(case, y=y, covariate=wild), like=like)
    assert_same(*plain, *other)
    assert sorted(other_kinds) == sorted([*kinds, "outliers"])


def compared(case, seed, units=SAME):
    """A comparison's values and errors, in the units of the case."""
    length, origin, time, *_ = units
    rescaled = case.in_units(*units)
    compare, more = [(nl.compare_windows, {"windows": 2}), (nl.compare_steps, {"steps": [1, 2]})][
        seed % 2
    ]
    if len(case.y) > 1:
        compare, more = nl.compare_tracks, {}
    table = compare(**rescaled.arguments(), **rescaled.options, **more, inertia=case.inertia)
    sizes = {"centre": length, "rate": 1 / time, "sigma": length}
    sizes["diffusion"] = length**2 / time ** (3 if case.inertia else 1)
    table["centre"] -= origin
    columns = [[table[name + end] / sizes[name] for name in sizes] for end in ("", "_error")]
    return np.array(columns)


@pytest.mark.parametrize("seed", FEWER)
def test_the_comparisons_share_these_invariants(seed):
    case = linear_case(seed, 1500, ["bound"])
    gaps, spoilt = glitches_for(case, seed)
    plain = compared(gaps, seed)
    assert_same(*plain, *compared(gaps, seed, units_for(case, seed)))
    assert_same(*plain, *compared(spoilt, seed), within=0.2)


@pytest.mark.parametrize("seed", FEWER)
def test_several_variables_share_these_invariants(seed):
    rng = np.random.default_rng(seed)
    model = nl.Model([0, -1], [1], rng.uniform(0.1, 0.7))
    y = np.transpose([nl.simulate(model, 5000, 0.05, rng)[1] for _ in range(2)])
    y[rng.choice(5000, 3), 0] = np.nan

    def found(y, length=(1, 1), origin=(0, 0), time=1):
        fit = multivariate.reconstruct(y * length + origin, 0.05 * time, 1, 0)
        x, square = np.multiply([[0.5, -1]], length) + origin, np.outer(length, length)

        def quantities(model):
            parts = model.D1(x) * time / length, model.D2(x) * time / square
            return np.r_[*map(np.ravel, (*parts, model.noise_covariance / square))]

        return *fit.with_error(quantities), [finding.kind for finding in fit.findings]

    *plain, kinds = found(y)
    length, time = 10 ** rng.uniform(-9, 9, 2), 10 ** rng.uniform(-9, 9)
    *other, other_kinds = found(y, length, length * 10 ** rng.uniform(4, 9, 2), time)
    assert_same(*plain, *other)
    assert other_kinds == kinds
    *other, other_kinds = found(np.where(np.isnan(y), 10 ** rng.uniform(1.3, 5), y))
    assert_same(*plain, *other, within=0.2)
    assert other_kinds == [*kinds, "outliers"]


def test_fits_in_threads_leave_the_threads_of_linear_algebra_as_they_were():
    cases = [any_case(seed) for seed in range(3, 9)]
    alone = [case.fit().model for case in cases]
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        together = list(pool.map(lambda case: case.fit().model, cases))
        assert threadpool_info() == before
    assert together == alone
