import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from langevin_paper import plotting
from langevin_paper.folders import TAG_VARIABLE
from matplotlib.colors import to_rgb
from noisy_langevin.commands import rebuild

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_one_figure_in_other_formats_and_with_the_users_settings(cli, tmp_path, monkeypatch):
    (tmp_path / "matplotlibrc").write_text("axes.edgecolor: 123456")
    monkeypatch.chdir(tmp_path)
    assert cli("figures", 2, "--format", "svg", "EPS", "--out", tmp_path)[0] == 0
    assert sorted(os.listdir(tmp_path)) == ["figures", "matplotlibrc", "notebooks"]
    assert {path.suffix for path in (tmp_path / "figures").iterdir()} == {".svg", ".eps"}
    assert b"stroke: #123456" in (tmp_path / "figures/figure2.svg").read_bytes()
    eps = (tmp_path / "figures/figure2.eps").read_bytes()
    assert eps.startswith(b"%!PS-Adobe")
    assert set(re.findall(rb"/FontType (\d+)", eps)) == {b"42"}


@pytest.mark.slow
def test_all_figures_of_a_process_share_a_tag_and_spare_the_papers(cli, tmp_path):
    """It lies near 50, with a spread of 0.01 and a rate of 100, so no scale is the paper's."""
    for folder in ("notebooks", "data", "figures"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*-h*"))
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    process = "--drift 5000 -100 --diffusion 0.01 --dt 5e-4 --n 2e4 --realizations 1 --seed 3"
    status, printed, _ = cli("figures", *process.split(), "--format", "svg", "--out", tmp_path)
    assert status == 0
    assert all(path.read_bytes() == content for path, content in before.items())

    tag, new = printed.split()[-1], set(tmp_path.rglob("*.*")) - before.keys()
    names = [f"figure{k}{tag}.{kind}" for k in range(1, 6) for kind in ("svg", "ipynb")]
    names += [f"figure4_idea{tag}.svg", f"figure5_printed{tag}.svg"]
    assert {path.name for path in new if path.parent.name == "figures"} == set(names)
    # Had the notebooks asked for other tables than the command made, there would be four.
    tables = [pd.read_csv(path) for path in new if path.parent.name != "figures"]
    assert [set(table.process) for table in tables] == [{"drift 5000.0 -100.0; diffusion 0.01"}] * 2


def test_the_papers_settings_spelt_out_get_no_tag_and_any_other_does(cli, tmp_path, monkeypatch):
    environments = []
    monkeypatch.setattr(rebuild, "execute_file", lambda _, look, *more: environments.append(look))
    cli("figures", 1, "--drift", 1, -1, "--n", 1e6, "--out", tmp_path)
    cli("figures", 1, "--realizations", 3, "--out", tmp_path)
    assert [TAG_VARIABLE in environment for environment in environments] == [False, True]


@pytest.mark.parametrize(
    ("arguments", "notebooks", "tables"),
    [
        ([4, 2, 4], [2, 4], ["sweep"]),
        ([6], [6], ["likelihood", "coverage", "checks"]),
        ([], [1, 2, 3, 4, 5], ["sweep", "starts"]),
    ],
)
def test_only_what_is_needed_runs(cli, tmp_path, monkeypatch, arguments, notebooks, tables):
    ran, computed = [], []
    monkeypatch.setattr(rebuild, "execute_file", lambda path, _: ran.append(int(path.name[:2])))
    monkeypatch.setattr(rebuild.sweep, "run", lambda study, _, renew: computed.append(study.name))
    assert cli("figures", *arguments, "--out", tmp_path)[0] == 0
    assert (sorted(ran), computed) == (notebooks, tables)


@pytest.mark.parametrize("kind", ["pdf", "png", "svg"])
def test_an_unchanged_figure_is_an_unchanged_file(tmp_path, monkeypatch, kind):
    for name, value in plotting.environment_for([kind]).items():
        monkeypatch.setenv(name, value)
    for name, date in (("first", "0"), ("second", "1000000000")):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", date)
        figure, (panel,) = plotting.panels("a", height=1)
        panel.plot([0, 1], "o")
        plotting.save(figure, name, tmp_path)
        plt.close(figure)
    assert (tmp_path / f"first.{kind}").read_bytes() == (tmp_path / f"second.{kind}").read_bytes()


@pytest.fixture
def restored():
    """Puts back matplotlib's settings."""
    plotting.use_style()
    with plt.rc_context():
        yield
        plotting.use_style()
    plt.close("all")


@pytest.mark.usefixtures("restored")
@pytest.mark.parametrize(("width", "columns"), [(None, 3), (5, 2), (3.3, 1)])
def test_panels_and_legend_fit_the_width(tmp_path, width, columns):
    plotting.use_style(width, dpi=100)
    figure, axes = plotting.panels("abc;def", height=4.5, width_ratios=[1, 2, 1])
    for look in plotting.METHODS.values():
        axes[0].plot([0, 1], **look)
    plotting.legend(figure, *axes)
    plotting.save(figure, "figure", tmp_path)

    rows, pixels, _ = plt.imread(tmp_path / "figure.png").shape
    assert pixels == round(100 * (width or 7))
    assert rows <= 900
    assert axes[0].get_gridspec().ncols == columns
    figure.draw_without_rendering()
    (legend,) = figure.legends
    box = legend.get_window_extent()
    assert len(legend.get_texts()) == len(plotting.METHODS)
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    assert not any(box.overlaps(panel.get_tightbbox()) for panel in axes)


@pytest.mark.usefixtures("restored")
def test_options_lie_over_a_sheet_and_can_be_taken_back(tmp_path):
    sheet = tmp_path / "own.mplstyle"
    sheet.write_text("font.size: 14\nlines.linewidth: 3\nsavefig.bbox: tight\n")
    ours = dict(plt.rcParams)
    plotting.use_style(width=4, font_size=11, style=sheet)
    figure, _ = plotting.panels("a", height=2)
    assert figure.get_figwidth() == 4
    assert (plt.rcParams["font.size"], plt.rcParams["lines.linewidth"]) == (11, 3)
    assert plt.rcParams["savefig.bbox"] is None
    assert plt.rcParams["font.family"] == ours["font.family"]
    plotting.use_style()
    assert dict(plt.rcParams) == ours


@pytest.mark.usefixtures("restored")
def test_a_user_may_still_choose_type_3_fonts_for_a_pdf(tmp_path):
    plt.rcParams["pdf.fonttype"] = 3
    figure, (panel,) = plotting.panels("a", height=1)
    panel.set_xlabel(r"$\sigma$")
    plotting.save(figure, "figure", tmp_path)
    assert b"/Type3" in (tmp_path / "figure.pdf").read_bytes()


@pytest.mark.usefixtures("restored")
def test_a_sheet_chooses_the_colours():
    plotting.use_style(style="grayscale")
    assert all(len(set(to_rgb(colour))) == 1 for colour in plotting.COLOURS)


@pytest.mark.slow
def test_the_users_own_settings_win(tmp_path):
    (tmp_path / "matplotlibrc").write_text("font.size: 10\n")  # which is also matplotlib's default
    script = """
import matplotlib.pyplot as plt
from langevin_paper.plotting import panels, use_style
plt.rcParams["lines.linewidth"] = 4
use_style(dpi=50)
plt.rcParams["axes.linewidth"] = 2
use_style()
panels("a", 1)
print(*(plt.rcParams[key] for key in ("font.size", "lines.linewidth", "axes.linewidth")))
print(*plt.rcParams["font.family"])
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == ["10.0", "4.0", "2.0", "STIXGeneral"]


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *[
            ("width", 0),
            ("width", "nan"),
            ("font-size", -1),
            ("dpi", 0),
            ("style", "no-such-sheet"),
        ],
        *[("dpi", 1e5), ("width", 3000), ("width", 1e300), ("font-size", 1e6)],
    ],
)
def test_a_bad_option_is_refused_before_any_work(cli, tmp_path, option, value):
    status, _, message = cli("figures", f"--{option}", value, "--out", tmp_path)
    assert status != 0
    assert option.partition("-")[0] in message
    assert not os.listdir(tmp_path)
