"""The samples that an experiment needs."""

import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin import inertia
from noisy_langevin.commands.cli import main
from references import driven_path, exact_ou


def whittle(spectrum, values, precision=0.1):
    """The samples needed, from the exact information of a stationary Gaussian series."""
    omega = np.pi * np.linspace(0, 1, 4001)[1:] ** 3
    slopes = [
        np.log(spectrum(omega, *values * (1 + nudge)) / spectrum(omega, *values * (1 - nudge)))
        / 2e-5
        for nudge in 1e-5 * np.eye(len(values))
    ]
    information = np.trapezoid(np.einsum("iw,jw->ijw", slopes, slopes), omega) / (2 * np.pi)
    return np.diag(np.linalg.inv(information)) / precision**2


def test_a_linear_model_needs_what_its_exact_information_says():
    steps = [1e-4, 0.001, 0.01, 0.1, 0.5]
    table = nl.plan(nl.Model([500, -2], [0.3]), dt=steps, sigma=[0.1, 0.5])
    assert table.columns.tolist() == ["noise", "dt", "rate", "diffusion", "sigma"]
    for noise, dt, *samples in table.values:

        def spectrum(omega, rate, diffusion, sigma, dt=dt):
            decay = np.exp(-rate * dt)
            power = (1 - decay**2) / abs(1 - decay * np.exp(1j * omega)) ** 2
            return diffusion / rate * power + sigma**2

        assert samples == pytest.approx(whittle(spectrum, np.array([2, 0.3, noise])), rel=0.2)


def test_inertia_needs_what_its_exact_information_says():
    def spectrum(omega, friction, diffusion, sigma, stiffness):
        aliases = (omega + 2 * np.pi * np.arange(-20, 21)[:, None]) / 0.2
        power = 2 * diffusion / ((stiffness - aliases**2) ** 2 + (friction * aliases) ** 2)
        return power.sum(axis=0) / 0.2 + sigma**2

    table = nl.plan(inertia.Model([0, -2], [0.5], 0.4, 0.3), 0.2, precision=0.05)
    exact = whittle(spectrum, np.array([0.5, 0.4, 0.3, 2]), 0.05)
    assert table.values[0, 1:] == pytest.approx(exact[:3], rel=0.2)


@pytest.mark.slow
def test_a_double_well_scatters_as_planned():
    rng, cubic, n = np.random.default_rng(0), np.array([0, 1, 0, -1.0]), 10_000
    found = []
    for _ in range(40):
        y = driven_path(cubic, 0.25, 0, 0, np.zeros(n), 0.1, 1.0, rng) + 0.45 * rng.normal(size=n)
        found.append(nl.reconstruct(y, 0.1, drift_degree=3, diffusion_degree=0).summary()[0][1:])
    planned = 0.1 * np.sqrt(nl.plan(nl.Model(cubic, [0.25], 0.45), 0.1).values[0, 1:] / n)
    scatter = np.std(found, axis=0, ddof=1) / np.mean(found, axis=0)
    assert scatter == pytest.approx(planned, rel=2.5 / np.sqrt(2 * 39))


def test_a_step_too_long_for_a_curved_model_draws_a_warning():
    with pytest.warns(UserWarning, match="beyond 1.5"):
        nl.plan(nl.Model([0, -1], [1, 0, 0.1], 0.5), 2)


def test_what_is_zero_has_no_relative_error():
    row = nl.plan(nl.Model([0.01], [1]), 1).iloc[0]
    assert np.isnan([row.rate, row.sigma]).all()
    assert row.diffusion == pytest.approx(600, rel=0.05)  # for a walk, with σ fitted too


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"precision": 0}, "precision"),
        ({"precision": 10}, "10% is 0.1"),
        ({"dt": [0.1, 0]}, "dt"),
        ({"dt": []}, "at least one"),
        ({"sigma": -1}, "sigma"),
        ({"model": nl.Model([0], [1]), "dt": None}, "Give the steps"),
        ({"model": nl.Model([0, -1], [1], driver_drift=1)}, "driver"),
        ({"model": "fit.json"}, "model must be"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        nl.plan(**{"model": nl.Model([0, -1], [1], 0.5), "dt": 0.1} | options)


def test_the_command_names_the_best_steps_for_a_saved_fit(tmp_path, capsys):
    y = exact_ou(20_000, 0.1, 0.5, np.random.default_rng(0))
    nl.reconstruct(y, 0.1, diffusion_degree=0).save(tmp_path / "fit.json")
    assert main(["plan", "--fit", str(tmp_path / "fit.json"), "--dt", "0.01", "0.3", "2"]) == 0
    said = capsys.readouterr().out
    assert "number of samples, the best step is 0.3:" in said
    assert "duration, the best step is 0.01, the shortest tried:" in said
    assert main(["plan", "--fit", str(tmp_path / "fit.json"), "--drift", "0", "-1"]) == 2
