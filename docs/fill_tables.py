"""Write the numbers of README.md and docs/results.md from the tables in data/."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from noisy_langevin import Model
from noisy_langevin._files import write_text
from noisy_langevin.studies import SLOW_STUDIES, load_table

ROOT = Path(__file__).parents[1]
DATA = ROOT / "data"
TRUTH = pd.Series({"d10": 1, "d11": -1, "d20": 1, "d21": -1, "d22": 1})
Rows = Iterator[list]


def root_mean_square(values: pd.Series) -> float:
    return np.sqrt(np.mean(values**2))


def errors(sweep: pd.DataFrame) -> pd.DataFrame:
    distance = np.linalg.norm(sweep[TRUTH.index] - TRUTH, axis=1)
    table = sweep.assign(distance=distance)
    return table.pivot_table("distance", "sigma_in", "method", root_mean_square)


def claims() -> Rows:
    sweep, starts = load_table("sweep", DATA), load_table("starts", DATA)
    error = errors(sweep)
    bias = sweep.assign(bias=sweep.sigma / sweep.sigma_in - 1).pivot_table(
        "bias", "sigma_in", "method"
    )
    best = starts.groupby(["sigma_in", "realization"]).F.transform("min")
    success = (1.01 * best > starts.F).groupby([starts.start, starts.method])
    wins = success.sum().astype(str) + " of " + success.count().astype(str)
    seconds = starts[starts.start == "first estimate"].groupby("method").seconds.median()
    lm = sweep[(sweep.method == "lm") & (sweep.sigma_in == 1.2)]
    drift, diffusion = (
        root_mean_square((lm[n] - TRUTH[n]).stack())
        for n in (["d10", "d11"], ["d20", "d21", "d22"])
    )
    first = "first estimate"
    yield ["Claim", "Measured", "Holds"]
    yield [
        "Noise widens P(y) and keeps its mean",
        "Notebook 1; in quantiles, as the variance is infinite",
        "yes",
    ]
    yield ["The moments keep an offset at τ = 0", "Notebook 2", "yes"]
    yield [
        "The first estimate of σ fails from about 0.5",
        f"Off by {bias['first'][0.5]:.0%} at 0.5, {bias['first'][1.2]:.0%} at 1.2",
        "yes",
    ]
    yield [
        "Noise spoils the Kramers-Moyal coefficients",
        f"Error {error['first'][0.1]:.2f} at σ = 0.1, {error['first'][1.2]:.2f} at 1.2",
        "yes",
    ]
    yield [
        "Both optimizers recover σ",
        f"Mean within {abs(bias[['lm', 'annealing']]).max(axis=None):.2%} at every σ",
        "yes",
    ]
    yield [
        "Both recover the coefficients",
        f"Error {error.lm[0.1]:.3f} at σ = 0.1, {error.lm[1.2]:.3f} at 1.2",
        "yes",
    ]
    yield [
        "The drift is the more precise",
        f"Error per coefficient at σ = 1.2: drift {drift:.3f}, diffusion {diffusion:.3f}",
        "yes" if drift < 0.8 * diffusion else "no",
    ]
    yield [
        "Annealing is more accurate than LM",
        f"Error {error.annealing[1.2]:.3f} against {error.lm[1.2]:.3f} at σ = 1.2",
        "no",
    ]
    yield [
        "LM gets stuck, above all for σ > 1.2",
        f"For σ up to 2, best minimum in {wins[first, 'lm']} runs from the {first}, "
        f"{wins['random', 'lm']} from random starts",
        "from poor starts only",
    ]
    yield [
        "Annealing almost always finds the best minimum",
        f"In {wins[first, 'annealing']} and {wins['random', 'annealing']} of the same runs",
        "yes",
    ]
    yield ["Annealing is faster", f"{seconds.annealing / seconds.lm:.0f} times slower", "no"]


def accuracy() -> Rows:
    sweep = load_table("likelihood", DATA)
    exact = sweep[sweep.method == "likelihood"]
    spread = pd.Series(np.linalg.norm(exact["se_" + TRUTH.index], axis=1), exact.sigma_in)
    table = errors(sweep)[["first", "lm", "annealing", "likelihood"]]
    yield ["σ", "First estimate", "LM", "Annealing", "Likelihood", "Bound"]
    for sigma, row in table.assign(bound=spread.groupby(level=0).agg(root_mean_square)).iterrows():
        yield [sigma, *(f"{value:.3f}" for value in row)]


def calibration() -> Rows:
    yield ["Process", "σ", "Defect", "Series × samples", "Coverage", "Warned"]
    for study in SLOW_STUDIES[1:]:
        table = load_table(study.name, DATA)
        for key, point in zip(study.keys(), study.points, strict=True):
            rows, defect = table[table.key == key], point.get("defect", "none")
            truth, coverage = Model(point["drift"], point["diffusion"], point["sigma_in"]), ""
            if defect == "none":
                stated = rows[[f"se_{name}" for name in truth.names]].to_numpy()
                covered = (abs(rows[truth.names] - truth.vector) < 1.96 * stated).mean()
                coverage = f"{covered.min():.1%} to {covered.max():.1%}"
            size, warned = f"{len(rows)} × {point['n']:,}", f"{(rows.warnings > 0).mean():.1%}"
            yield [point["process"], truth.sigma, defect, size, coverage, warned]


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}"


def short_runs() -> pd.DataFrame:
    return pd.read_csv(DATA / "benchmarks/peers.csv").query("n == 100_000")


def peers() -> Rows:
    table = short_runs().pivot_table(
        "distance", ["process", "sigma"], "method", root_mean_square, sort=False
    )
    yield ["Process", "σ", *table.columns]
    for case, row in table.iterrows():
        yield [*case, *("" if np.isnan(value) else _three_digits(value) for value in row)]


def headline() -> Rows:
    names = {
        "likelihood": "**noisy-langevin**, likelihood",
        "lm": "**noisy-langevin**, the paper's method",
    }
    yield ["Method", "Error", "Seconds, warm"]
    for method, rows in (
        short_runs().query("process == 'paper' and sigma == 1.2").groupby("method", sort=False)
    ):
        name = names.get(method, method.replace("SFI", "StochasticForceInference,"))
        yield [
            name,
            _three_digits(root_mean_square(rows.distance)),
            f"{rows.seconds.median():.2f}",
        ]


def speed() -> Rows:
    yield ["Task", "Seconds", "Reference", "Ratio"]
    for row in pd.read_csv(DATA / "benchmarks/speed.csv").itertuples():
        yield [row.task, f"{row.seconds:.2f}", row.reference, f"{row.ratio:.2f}"]


def scaling() -> Rows:
    yield ["Task", "Samples", "Seconds", "Peak MB of a process"]
    for row in pd.read_csv(DATA / "benchmarks/scaling.csv").itertuples():
        yield [row.task, f"{row.n:,}", f"{row.seconds:.2f}", f"{row.megabytes:.0f}"]


def filled(page: str) -> str:
    def table(match: re.Match) -> str:
        head, *rows = globals()[match[1]]()
        lines = [f"| {' | '.join(map(str, row))} |" for row in (head, ["---"] * len(head), *rows)]
        return "\n".join([f"<!-- table: {match[1]} -->", "", *lines, "", "<!-- end -->"])

    return re.sub(r"<!-- table: (\w+) -->.*?<!-- end -->", table, page, flags=re.DOTALL)


if __name__ == "__main__":
    for path in (ROOT / "README.md", ROOT / "docs/results.md"):
        write_text(path, filled(path.read_text(encoding="utf-8")))
