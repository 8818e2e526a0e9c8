import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin.inputs.observations import observe
from noisy_langevin.inputs.time_index import timed
from noisy_langevin.likelihood.filter.chain import levels_of
from noisy_langevin.likelihood.filter.instrument import tabulate
from noisy_langevin.likelihood.filter.process import Process
from references import LinearInstrument, exact_ou
from scipy import optimize

N, DT = 3000, 0.1


def parameters_of(model):
    return np.r_[model.vector, model.exposure, model.correlated_sigma, model.correlation_time]


# (σ, exposure, correlated σ, correlation time), whether times and errors vary, and what is known.
INSTRUMENTS = {
    "exposure": ((0.1, DT, 0, 1), False, False, {"exposure": DT}),
    "fitted exposure": ((0, 0.07, 0, 1), False, False, {"exposure": "fit", "sigma": 0}),
    "correlated": ((0, 0, 1, 0.1), False, False, {"noise": "correlated", "sigma": 0}),
    "errors": ((0.3, 0, 0, 1), False, True, {}),
    "times": ((0.2, 0, 0, 1), True, False, {}),
    "all": ((0.2, 0.02, 1, 0.1), True, True, {"exposure": 0.02, "noise": "correlated"}),
}


@pytest.mark.parametrize("filter_", ["exact", "grid", "Gaussian"])
@pytest.mark.parametrize("name", INSTRUMENTS)
def test_against_an_exact_kalman_filter(name, filter_, monkeypatch):
    if filter_ == "Gaussian":
        monkeypatch.setattr("noisy_langevin.likelihood.filter.choice._LEAST_NODES", 0)
    # A function of x is not known to be linear, and so goes to the filters for curves.
    shape = {"diffusion_degree": 0} if filter_ == "exact" else {"diffusion": [np.ones_like]}
    (sigma, *instrument), uneven, noisy, options = INSTRUMENTS[name]
    rng = np.random.default_rng(0)
    times = np.cumsum(0.02 + rng.exponential(DT, N)) if uneven else DT * np.arange(N)
    errors = rng.uniform(0.05, 0.6, N) * noisy
    exact = LinearInstrument(times, errors)
    y = exact.sample([sigma, 1.5, -0.5, 0.5, *instrument], rng)
    y[1:][rng.random(N - 1) < 0.05] = np.nan
    sampling = {"times": times if uneven else None, "errors": errors if noisy else None}
    fit = nl.reconstruct(y, DT, **shape, **sampling, **options)
    found, stderr = parameters_of(fit.model), parameters_of(fit.stderr)
    found[-1] = found[-1] or 1
    free = np.diag(stderr)[stderr > 0]
    peak = optimize.minimize(
        lambda u: -exact.smoother(y, found + u @ free, settled=False).loglike(),
        np.full(len(free), 0.1),
        options={"eps": 1e-4, "gtol": 1e-2},
    )
    assert fit.converged
    assert fit.settings.get("filter", "grid") == filter_.replace("exact", "Gaussian")
    assert abs(peak.x).max() < 1 / 3
    assert fit.log_likelihood == pytest.approx(
        -peak.fun, abs=0.05 if filter_ == "exact" else 1 + 2 * uneven
    )

    smoothed = exact.smoother(y, found).smooth()
    mean, sd = nl.denoise(y, DT, fit.model, **sampling)
    tolerance = 0.1 if uneven else 0.01  # uneven steps are rounded by a few per cent
    centre = -found[1] / found[2]
    assert np.quantile(abs(mean - centre - smoothed.smoothed_state[0]) / sd, 0.99) < tolerance
    inner = slice(30 * (filter_ == "Gaussian"), None)  # which starts a curve anywhere
    expected = np.sqrt(smoothed.smoothed_state_cov[0, 0])
    assert sd[inner] == pytest.approx(expected[inner], rel=tolerance)
    residuals = nl.residuals(y, DT, fit.model, **sampling).standardised
    gaps = residuals - smoothed.standardized_forecasts_error[0]
    assert np.nanquantile(abs(gaps), 0.99) < 2 * tolerance


def test_tracks_released_from_one_point():
    rng, decay = np.random.default_rng(0), np.exp(-0.05)
    x = np.zeros((20, 600))
    for t in range(1, len(x)):
        x[t] = decay * x[t - 1] + np.sqrt(1 - decay**2) * rng.standard_normal(x.shape[1])
    for sigma in (0.1, 0.7):
        y = x + sigma * rng.standard_normal(x.shape)
        fit = nl.reconstruct(list(y.T), 0.05, diffusion_degree=0)
        assert abs((fit.model.vector - [sigma, 0, -1, 1]) / fit.stderr.vector).max() < 3.5


@pytest.mark.slow
def test_gaps_over_four_orders_of_magnitude():
    rng = np.random.default_rng(0)
    times = np.cumsum(10 ** rng.uniform(-3, 1, 2000))
    y = LinearInstrument(times, np.zeros(2000)).sample([0.3, 0, -1, 1, 0, 0, 1], rng)
    fit = nl.reconstruct(y, times=times, diffusion_degree=0)
    assert not fit.warnings
    assert abs((fit.model.vector - [0.3, 0, -1, 1]) / fit.stderr.vector).max() < 3.5
    ages = nl.reconstruct(y, times=times[-1] - times, diffusion_degree=0)
    assert ages.model.vector == pytest.approx(fit.model.vector, abs=0.01)


@pytest.mark.slow
def test_effects_that_cannot_be_told_apart(ou):
    fit = nl.reconstruct(ou, 0.1, diffusion_degree=0, exposure="fit")
    assert "--exposure T or --sigma S" in fit.warnings[0]
    rng = np.random.default_rng(0)
    y = exact_ou(20_000, 0.05, 0.1, rng) + exact_ou(20_000, 0.05 * 3.5, 0, rng)
    fit = nl.reconstruct(y, 0.05, diffusion_degree=0, noise="correlated")
    assert any("too slow" in warning for warning in fit.warnings)


def test_correlated_noise_may_turn_out_to_be_zero(ou):
    fit = nl.reconstruct(ou, 0.1, diffusion_degree=0, noise="correlated")
    assert fit.converged
    assert fit.model.correlated_sigma < 3 * fit.stderr.correlated_sigma
    # Both fits share the luck of this series, so they differ by less than the wider one's errors.
    white = nl.reconstruct(ou, 0.1, diffusion_degree=0)
    assert abs((fit.model.vector - white.model.vector) / fit.stderr.vector).max() < 3


def test_an_instrument_that_is_absent_may_be_fitted():
    y = nl.simulate(nl.Model([0, -1], [1], 0.3), 3000, 0.1, rng=4)[1]  # one score vanishes here
    fit = nl.reconstruct(y, 0.1, diffusion_degree=0, noise="correlated", exposure="fit")
    assert abs(fit.model.drift[1] + 1) < 3 * fit.stderr.drift[1]


def test_bad_options(ou):
    times = 0.1 * np.arange(len(ou))
    for options, message in [
        ({"exposure": 0.2}, "longer than"),
        ({"exposure": -1}, "exposure"),
        ({"exposure": "long"}, "exposure"),
        ({"noise": "pink"}, "noise"),
        ({"sigma": -1}, "sigma"),
        ({"errors": -np.ones(len(ou))}, "sample 0"),
        ({"errors": np.ones(7)}, "same length"),
        ({"times": times[1:]}, "same length"),
        ({"times": np.sin(times)}, "ascending"),
        ({"times": times**1.1, "exposure": 0.1}, "longer than"),
        ({"dt": None}, "Give dt"),
    ]:
        with pytest.raises(ValueError, match=message):
            nl.reconstruct(ou, **{"dt": 0.1} | options)
    for name, value in [
        ("exposure", 0.1),
        ("noise", "correlated"),
        ("sigma", 0),
        ("errors", np.ones(len(ou))),
        ("times", times),
        ("drift", "spline"),
        ("period", 360),
    ]:
        with pytest.raises(ValueError, match=f"cannot use {name}"):
            nl.reconstruct(ou, 0.1, "lm", **{name: value})


def test_blur_keeps_its_slope_at_a_full_exposure():
    """A fit often ends there, and takes its derivatives just beyond."""
    free, x, nudge = Process(np.zeros_like, np.ones_like, 0, 0, 0, 1), np.arange(3.0), 1e-5
    full, beyond = (tabulate(free._replace(exposure=e), x, np.ones(1)) for e in (1, 1 + nudge))
    variance, _, lag = ((beyond - full) / nudge)[:3, 0, 0]
    # Berglund's variance is 2 D2 (e/3 - e²/4), and his weight e/2.
    assert [variance, lag] == pytest.approx([2 / 3 - 1, 1 / 2], rel=1e-3)


def test_uneven_steps_are_rounded_up_and_down_so_as_to_be_right_on_average():
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.choice([0.37, 1, 2.9], 6000))
    series = observe(timed(rng.standard_normal(6000), None, times))
    per_octave, levels, kinds = levels_of(series)
    misses = levels[kinds[1:] - 1] - per_octave * np.log2(series.steps[1:])
    assert abs(misses).max() < 1
    assert abs(misses.mean()) < 4 * misses.std() / np.sqrt(len(misses))
