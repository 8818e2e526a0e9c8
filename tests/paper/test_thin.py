"""The thin library gives what the general names give, and refuses what only they can do."""

import langevin_paper as paper
import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from langevin_paper.fitting import fit_series
from langevin_paper.series import prepare
from langevin_paper.validation import as_numbers

PROCESS = [1, -1], [0, 0.4], 0.3


def test_the_same_series_and_density():
    thin, general = paper.Model(*PROCESS), nl.Model(*PROCESS)
    assert thin == general
    assert np.array_equal(paper.simulate(thin, 500, 0.1, 1), nl.simulate(general, 500, 0.1, 1))
    assert np.array_equal(thin.density([0.1, 1]), general.density([0.1, 1]))


def test_what_it_cannot_honour_is_refused(ou):
    with pytest.raises(ValueError, match="exposure"):
        paper.simulate(nl.Model(*PROCESS, exposure=0.1), 500, 0.1)
    with pytest.raises(ValueError, match="index"):
        paper.conditional_moments(pd.Series(ou), 0.1)
    with pytest.raises(ValueError, match="function of x"):
        paper.Model(np.sin, [1])


@pytest.mark.parametrize(
    ("process", "n", "dt", "kind"),
    [
        (([50, -1], [1], 0.5), 20_000, 0.02, None),
        (([1, -1], [1, -1, 1], 0.3), 800, 0.01, "few samples"),
        (([0, -1], [1], 0.3), 5000, 0.002, "random walk"),
        (([0, -1], [1], 0.9), 5000, 2.5, "independent samples"),
        (([0, 1, 0, -1], [0.25], 0.3), 20_000, 0.02, "long lags"),
    ],
)
def test_the_same_fit_with_the_same_errors_and_findings(process, n, dt, kind):
    y = paper.simulate(paper.Model(*process), n, dt, rng=0)[1]
    degrees = len(process[0]) - 1, len(process[1]) - 1
    thin, general = fit_series(prepare(y, dt), "lm", degrees), nl.reconstruct(y, dt, "lm", *degrees)
    assert thin.model.vector == pytest.approx(general.model.vector, rel=1e-12)
    assert thin.stderr.vector == pytest.approx(general.stderr.vector, rel=1e-9)
    for ours, theirs in zip(thin.findings, general.findings, strict=True):
        assert theirs.text.startswith(ours.text)  # to which it may add advice
    assert kind in [finding.kind for finding in thin.findings] if kind else not thin.findings


def test_what_yaml_leaves_as_text_is_read_as_a_number():
    given = ["1e-2", "1e5", 1e5, [1, "-2e-3"], {"exposure": "1e-3", "drift": "spline"}, None, 1e30]
    wanted = [0.01, 100000, 100000, [1, -0.002], {"exposure": 0.001, "drift": "spline"}, None, 1e30]
    assert repr(as_numbers(given)) == repr(wanted)
