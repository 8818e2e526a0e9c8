"""Findings are data: the verdict follows from their kinds, and they survive saving."""

import json
from dataclasses import replace
from pathlib import Path

import noisy_langevin as nl
import numpy as np
import pytest
from langevin_paper.findings import Finding
from noisy_langevin import multivariate

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture(scope="module")
def wells():
    return nl.simulate(nl.Model([0, 1, 0, -1], [0.25], 0.2), 10_000, 0.05, rng=0)[1]


@pytest.mark.parametrize("package", [nl, multivariate])
def test_following_a_findings_options_removes_it(wells, package, tmp_path):
    options = {"drift_degree": 2 if package is multivariate else 1, "diffusion_degree": 0}
    fit = package.reconstruct(wells, 0.05, **options)
    finding = fit.findings[0]
    assert (fit.verdict, finding.kind) == ("does not describe", "drift shape")
    assert fit.warnings[0] == finding.text
    better = package.reconstruct(wells, 0.05, **options | finding.options)
    assert (better.verdict, better.findings) == ("describes", [])
    fit.save(tmp_path / "fit.json")
    assert package.Fit.load(tmp_path / "fit.json").findings == fit.findings


def test_the_verdict_does_not_read_the_words(ou):
    fit = nl.reconstruct(ou, 0.1, diffusion_degree=0)
    harmless = Finding("input", "The residuals are correlated, says a column's name.")
    assert replace(fit, findings=[harmless]).verdict == "may describe"
    assert replace(fit, findings=[Finding("memory", "Hm.")]).verdict == "does not describe"
    assert replace(fit, findings=[], converged=False).verdict == "failed"


@pytest.mark.parametrize(
    ("warnings", "converged", "verdict"),
    [
        ([], True, "describes"),
        (["The record is short (500 samples): the errors are rough."], True, "may describe"),
        (["The residuals have heavier tails than the model predicts."], True, "may describe"),
        (["The fit did not converge, so its values may be far off."], False, "failed"),
        (["The fit did not converge.", "The drift has a shape that"], False, "does not describe"),
        (["The width of the residuals depends on x."], True, "does not describe"),
    ],
)
def test_a_released_file_keeps_its_verdict(tmp_path, warnings, converged, verdict):
    record = json.loads((RELEASED / "fit_format_1.json").read_bytes())
    path = tmp_path / "fit.json"
    path.write_text(json.dumps(record | {"warnings": warnings, "converged": converged}))
    fit = nl.Fit.load(path)
    assert (fit.verdict, sorted(fit.warnings)) == (verdict, sorted(warnings))


@pytest.mark.parametrize(("package", "name"), [(nl, "format_2"), (multivariate, "multivariate_1")])
def test_each_released_format_opens_whole(package, name):
    stored = json.loads((RELEASED / f"fit_{name}.json").read_bytes())
    fit = package.Fit.load(RELEASED / f"fit_{name}.json")
    assert fit.verdict == "does not describe"
    again = json.loads(fit.to_json())
    for key, errors in stored.pop("stderr").items():
        assert np.allclose(again["stderr"][key], errors, rtol=1e-6)
    if package is multivariate:  # whose coefficients are computed anew
        assert np.allclose(again["drift"], stored.pop("drift"))
        assert np.allclose(again["diffusion"], stored.pop("diffusion"))
    assert {key: again[key] for key in stored} == stored
