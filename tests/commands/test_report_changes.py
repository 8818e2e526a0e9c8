"""The report and notebook 7, with a baseline and with comparisons."""

import html
import re

import nbformat
import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from langevin_paper.execution import execute, without_example
from noisy_langevin.commands.rebuild import NOTEBOOKS

pytestmark = pytest.mark.slow
# What panel (b) of the checks and the naive estimate were drawn from.
SPREADS = "print(level.std(), moments.y.std())"


def test_report_shows_each_comparison_and_keeps_names_as_text(cli, ou, tmp_path):
    names = ["=<b>$a", "b", "c", "d", "short"]
    days = pd.date_range("2020-01-01 04:00", periods=2003, freq="D", tz="UTC")
    days = days.tz_convert("Europe/Lisbon").strftime("%Y-%m-%d %H:%M:%S Europe/Lisbon")
    y = ou[:2003] + 3 * np.sin(2 * np.pi * np.arange(2003) / 365.25)
    table = pd.DataFrame({"day": days, "cell": np.repeat(names, 500)[:2003], "<i>$x": y})
    file, out = tmp_path / "y.csv", tmp_path / "out"
    table.to_csv(file, index=False)
    flags = "--column <i>$x --time-column day --track-column cell --diffusion-degree 0 --cycle year"
    flags += " --compare-windows 4 --compare-tracks --compare-steps"
    status, printed, _ = cli("fit", file, *flags.split(), "--report", out)
    assert status == 0

    page = (out / "report.html").read_text(encoding="utf-8")
    assert not any(markup in page for markup in ("<b>$", "<i>$"))
    assert page.count("data:image/png") >= 6
    shown = " ".join(html.unescape(re.sub("<[^>]*>", "", page[page.index("<body") :])).split())
    conclusions = printed.split("\n\n")[-5::2]
    for kind, conclusion in zip(("windows", "tracks", "steps"), conclusions, strict=True):
        assert " ".join(conclusion.split()) in shown
        assert all((out / f"compare_{kind}.{end}").exists() for end in ("csv", "pdf", "png"))
    assert "No fit for 1 of the 5 tracks. It has 3 samples" in shown
    assert pd.read_csv(out / "compare_tracks.csv").track.tolist() == ["'" + names[0], *names[1:]]
    middles = pd.read_csv(out / "compare_windows.csv").time
    assert {middle[-6:] for middle in middles} == {"+00:00", "+01:00"}  # winter and summer


def test_notebook_takes_the_baseline_off_and_compares_on_request(ou, tmp_path):
    known = 10 * np.sin(np.arange(2000) / 30)
    table = pd.DataFrame({"y": ou[:2000] + known, "u": known})
    table.iloc[100:110] = np.nan
    table.to_csv(tmp_path / "y.csv", index=False, na_rep="NA")
    reading = {"column": "y", "dt": 0.1, "covariate_columns": ["u"]}
    settings = {"files": ["y.csv"], "reading": reading, "fitting": {"diffusion_degree": 0}}
    settings |= {"compare": ["windows"], "windows": 3, "out": "."}
    notebook = nbformat.reads(without_example(NOTEBOOKS[7]), 4)
    notebook.cells.append(nbformat.v4.new_code_cell(SPREADS))
    executed = nbformat.reads(execute(nbformat.writes(notebook), settings, tmp_path), 4)

    spreads = [float(word) for word in executed.cells[-1].outputs[0].text.split()]
    assert max(spreads) < 2 < known.std() / 3
    recording = nl.read_series(tmp_path / "y.csv", **reading)
    saved = pd.read_csv(tmp_path / "compare_windows.csv")
    assert np.allclose(saved.rate, nl.compare_windows(recording, windows=3).rate)
    assert (tmp_path / "compare_windows.png").exists()
