"""Write the numbers of README.md and the docs from the tables in data/."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from langevin_paper.folders import write_text
from noisy_langevin import Model
from noisy_langevin.results.quoting import with_error
from noisy_langevin.studies import SLOW_STUDIES, load_table

ROOT = Path(__file__).parents[1]
DATA = ROOT / "data"
TRUTH = pd.Series({"d10": 1, "d11": -1, "d20": 1, "d21": -1, "d22": 1})
Rows = Iterator[list]

# What the words of the paper's claims are taken to mean.
FAILED_SIGMA = 0.1  # an estimate of σ fails once it is off by this fraction
RECOVERED_SIGMA = 0.01  # and σ is recovered if it is off by less than this one
RECOVERED_ERROR = 0.2  # the coefficient error, where each true coefficient is ±1
CLEARLY_SMALLER = 0.8  # ten series fix an error to about 20%
ALMOST_ALWAYS = 0.95
STICKING_SIGMA = 1.2  # above which the paper finds LM to stick


def root_mean_square(values: pd.Series) -> float:
    return np.sqrt(np.mean(values**2))


def errors(sweep: pd.DataFrame) -> pd.DataFrame:
    distance = np.linalg.norm(sweep[TRUTH.index] - TRUTH, axis=1)
    table = sweep.assign(distance=distance)
    return table.pivot_table("distance", "sigma_in", "method", root_mean_square)


def verdict(holds: bool) -> str:
    return "yes" if holds else "no"


def claims() -> Rows:
    yield ["Claim", "Measured", "Holds"]
    # The notebooks assert these two, so `make test` fails if they stop holding.
    yield [
        "Noise widens P(y) and keeps its mean",
        "Notebook 1, which measures width by quantiles because the variance is infinite",
        "yes",
    ]
    yield ["The moments keep an offset at τ = 0", "Notebook 2", "yes"]
    yield from claims_on_accuracy()
    yield from claims_on_optimizers()


def claims_on_accuracy() -> Rows:
    sweep = load_table("sweep", DATA)
    error = errors(sweep)
    sweep["bias"] = sweep.sigma / sweep.sigma_in - 1
    bias = sweep.pivot_table("bias", "sigma_in", "method")
    optimizers = ["lm", "annealing"]

    low_at_half, low_at_end = -bias["first"][0.5], -bias["first"][1.2]
    yield [
        "The first estimate of σ fails from about 0.5",
        f"It is {low_at_half:.0%} too low at σ = 0.5, and {low_at_end:.0%} at 1.2",
        verdict(low_at_half < FAILED_SIGMA < low_at_end),
    ]
    spoiled = error["first"]
    yield [
        "Noise spoils the Kramers-Moyal coefficients",
        f"Their error is {spoiled[0.1]:.2f} at σ = 0.1, and {spoiled[1.2]:.2f} at 1.2",
        verdict(spoiled[1.2] > RECOVERED_ERROR),
    ]
    worst_bias = abs(bias[optimizers]).max(axis=None)
    yield [
        "Both optimizers recover σ",
        f"The mean of ten fits is within {worst_bias:.2%} at every σ",
        verdict(worst_bias < RECOVERED_SIGMA),
    ]
    yield [
        "Both recover the coefficients",
        f"LM's error is {error.lm[0.1]:.3f} at σ = 0.1, and {error.lm[1.2]:.3f} at 1.2",
        verdict(error[optimizers].max(axis=None) < RECOVERED_ERROR),
    ]
    lm = sweep[(sweep.method == "lm") & (sweep.sigma_in == 1.2)]
    misses = lm[TRUTH.index] - TRUTH
    drift = root_mean_square(misses[["d10", "d11"]].stack())
    diffusion = root_mean_square(misses[["d20", "d21", "d22"]].stack())
    yield [
        "The drift is the more precise",
        f"At σ = 1.2 the error of one coefficient is {drift:.3f} for the drift, "
        f"and {diffusion:.3f} for the diffusion",
        verdict(drift < CLEARLY_SMALLER * diffusion),
    ]
    yield [
        "Annealing is more accurate than LM",
        f"At σ = 1.2 its error is {error.annealing[1.2]:.3f}, and LM's is {error.lm[1.2]:.3f}",
        verdict(error.annealing[1.2] < CLEARLY_SMALLER * error.lm[1.2]),
    ]


def claims_on_optimizers() -> Rows:
    runs, first = load_table("starts", DATA), "first estimate"
    best = runs.groupby(["sigma_in", "realization"]).F.transform("min")
    runs["stuck"] = 1.01 * best <= runs.F
    success = (~runs.stuck).groupby([runs.start, runs.method])
    share = success.mean()
    wins = success.sum().astype(str) + " of " + success.count().astype(str)

    lm = runs[runs.method == "lm"]
    strong, weak = (
        lm.stuck[side] for side in (lm.sigma_in > STICKING_SIGMA, lm.sigma_in <= STICKING_SIGMA)
    )
    where = f"Every failure is at σ ≤ {lm.sigma_in[lm.stuck].max():g}. " if lm.stuck.any() else ""
    yield [
        f"LM gets stuck, above all for σ > {STICKING_SIGMA}",
        f"For σ up to {lm.sigma_in.max():g}, it finds the best minimum in {wins[first, 'lm']} runs "
        f"from the {first}, and in {wins['random', 'lm']} from random starts. "
        f"{where}Above {STICKING_SIGMA}, it fails in {strong.sum()} of {len(strong)} runs",
        verdict(strong.mean() > weak.mean()),
    ]
    yield [  # notebook 5 asserts this
        "LM stops short of the minimum, and depends on its start",
        "The correct step rarely does. As the paper prints it, the step is slow or gets stuck, "
        "which is a possible explanation ([figure](../figures/README.md#the-step-as-printed))",
        "only as printed",
    ]
    yield [
        "Annealing almost always finds the best minimum",
        f"It does in {wins[first, 'annealing']} and in {wins['random', 'annealing']} "
        "of the same runs",
        verdict(share[:, "annealing"].min() >= ALMOST_ALWAYS),
    ]
    seconds = runs[runs.start == first].groupby("method").seconds.median()
    yield [
        "Annealing is faster",
        f"It takes {seconds.annealing / seconds.lm:.0f} times as long as LM",
        verdict(seconds.annealing < seconds.lm),
    ]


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
    for study in SLOW_STUDIES:
        if study.name in ("coverage", "checks"):
            table = load_table(study.name, DATA)
            for point in study.points:
                yield calibration_row(table, point)


def calibration_row(table: pd.DataFrame, point: dict) -> list:
    process, defect = point["process"], point.get("defect", "none")
    truth = Model(point["drift"], point["diffusion"], point["sigma_in"])
    rows = table.groupby(["process", "sigma_in", "defect"]).get_group(
        (process, truth.sigma, defect)
    )
    coverage = ""  # a wrong model has no true parameters to cover
    if defect == "none":
        stated = rows[[f"se_{name}" for name in truth.names]].to_numpy()
        covered = (abs(rows[truth.names] - truth.vector) < 1.96 * stated).mean()
        coverage = f"{covered.min():.1%} to {covered.max():.1%}"
    size = f"{len(rows)} × {point['n']:,}"
    return [process, truth.sigma, defect, size, coverage, f"{(rows.warnings > 0).mean():.1%}"]


def _benchmark(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"benchmarks/{name}.csv", dtype={"advice": str})


def _hard(name: str) -> pd.DataFrame:
    return _benchmark(name).fillna({"advice": ""})


def _commonest(advice: pd.Series) -> str:
    options = advice[advice.str.startswith("--")].value_counts()
    return ", ".join(f"`{option}` in {count}" for option, count in options.items())


def misfits() -> Rows:
    yield ["Case", "Series", "Converged", "Warned", "Option named"]
    for case, rows in _hard("misfits").groupby("case", sort=False):
        warned = (rows.advice != "").sum()
        yield [case, len(rows), rows.converged.sum(), warned, _commonest(rows.advice)]


def shapes() -> Rows:
    """The shapes that were fitted by splines alone are pooled, and their worst is given too."""
    yield ["Shape", "Fit", "Series", "D1 error", "D2 error", "D1 covered", "D2 covered"]
    table, columns = _hard("shapes"), ["D1_error", "D2_error", "D1_covered", "D2_covered"]
    named = table.case.isin(table.case[table.fit == "true functions"])
    others = table[~named]
    worst = others.groupby("case").D1_covered.mean().idxmin()
    groups = [*table[named].groupby(["case", "fit"], sort=False)]
    groups.append(((f"{others.case.nunique()} others", "splines"), others))
    groups.append(((f"their worst, {worst}", "splines"), others[others.case == worst]))
    for names, rows in groups:
        yield [*names, len(rows), *(f"{value:.1%}" for value in rows[columns].mean())]


def moment_coverage() -> Rows:
    yield ["Process", "Coverage"]
    for case, rows in _benchmark("moments").groupby("case", sort=False):
        covered = (abs(rows.filter(like="z_").dropna(axis="columns")) < 1.96).mean()
        yield [case, f"{covered.min():.0%} to {covered.max():.0%}"]


def intervals() -> Rows:
    rows = _hard("intervals")
    yield ["Series", "Escape time from −1 to 1", "Relaxation time"]
    yield [len(rows), f"{rows.escape_covered.mean():.0%}", f"{rows.relaxation_covered.mean():.0%}"]


def instruments() -> Rows:
    yield ["Instrument", "Series", "Coverage", "Bias", "Warned", "As white: warned", "Option named"]
    for case, rows in _hard("instruments").groupby("case", sort=False):
        right, white = rows[rows.fit == "right"], rows[rows.fit == "white"]
        scores = right.filter(like="z_").dropna(axis="columns", how="all")
        signed = scores.drop(columns="z_sigma") if scores.z_sigma.min() >= 0 else scores
        off = white[abs(white.filter(like="z_")).max(axis="columns") > 4]
        yield [
            case,
            len(right),
            f"{(abs(scores) < 1.96).mean(axis=None):.1%}",
            f"{abs(signed.mean()).max():.2f}",
            (right.advice != "").sum(),
            f"{(off.advice != '').sum()} of {len(off)}",
            _commonest(off.advice),
        ]


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}"


def _peer_runs(*processes: str) -> pd.DataFrame:
    runs = _benchmark("peers")
    return runs[runs.process.isin(processes)]


def _cells(values: pd.Series) -> list[str]:
    return ["" if np.isnan(value) else _three_digits(value) for value in values]


def _by_method(column: str, summary: Callable | str) -> pd.DataFrame:
    runs = _peer_runs("paper", "Ornstein-Uhlenbeck", "double well")
    return runs.pivot_table(column, ["process", "sigma_in", "n"], "method", summary, sort=False)


def exact_peer() -> Rows:
    yield ["Case", "Samples", "Largest difference", "Our seconds", "celerite2's", "Ratio"]
    runs = _peer_runs("Ornstein-Uhlenbeck", "correlated noise", "uneven times")
    names = ["sigma", "d10", "d11", "d20", "correlated_sigma", "correlation_time"]
    for (process, n), rows in runs.query("n <= 100_000").groupby(["process", "n"], sort=False):
        rows = rows.set_index(["method", "sigma_in", "realization"])
        ours, theirs = rows.loc["likelihood"], rows.loc["celerite2"]
        gaps = [(ours[name] - theirs[name]) / ours[f"se_{name}"] for name in names]
        slow, quick = ours.cpu_seconds.median(), theirs.cpu_seconds.median()
        times = [f"{slow:.2f}", f"{quick:.2f}", f"{slow / quick:.1f}"]
        yield [process, f"{n:,}", f"{pd.concat(gaps).abs().max():.3f}", *times]


def peer_inertia() -> Rows:
    """Each cell has the errors of the acceleration and of D2."""
    runs = _peer_runs("inertia")
    yield ["Method", *(f"Noise {sigma}" for sigma in runs.sigma_in.unique()), "Seconds"]
    for method, rows in runs.groupby("method", sort=False):
        errors = rows.groupby("sigma_in")[["D1_error", "D2_error"]].agg(root_mean_square)
        cells = [f"{first:,.0%}, {second:,.0%}" for first, second in errors.to_numpy()]
        yield [method, *cells, f"{rows.cpu_seconds.median():.2f}"]


def headline() -> Rows:
    names = {
        "likelihood": "**noisy-langevin**, likelihood",
        "lm": "**noisy-langevin**, the paper's method",
    }
    error, seconds = _by_method("distance", root_mean_square), _by_method("cpu_seconds", "median")
    short, long = ("paper", 1.2, 10**4), ("paper", 1.2, 10**5)
    yield ["Method", "Error, 10⁴ samples", "Error, 10⁵ samples", "CPU seconds, 10⁴ samples"]
    for method, time in seconds.loc[short].dropna().items():
        name = names.get(method, method.replace("SFI", "StochasticForceInference,"))
        yield [name, *_cells(error.loc[[short, long], method]), f"{time:.2g}"]


UNIT = "likelihood fit of 10⁶ samples"


def speed() -> Rows:
    yield ["Task", "Seconds", "Reference", "Ratio"]
    table = pd.concat([_benchmark("speed"), _benchmark("reading")])
    for row in table[table.reference != UNIT].itertuples():
        yield [row.task, f"{row.seconds:.2f}", row.reference, f"{row.ratio:.2f}"]


def costs() -> Rows:
    yield ["Task", "U"]
    hard = _benchmark("speed").query("reference == @UNIT")
    for row in pd.concat([hard, *map(_benchmark, ["change_cost", "inertia_cost"])]).itertuples():
        yield [row.task, f"{row.ratio:.2g}"]


def scaling() -> Rows:
    yield ["Task", "Samples", "Seconds", "Peak MB"]
    for task, rows in _benchmark("scaling").groupby("task", sort=False):
        forms = {"n": "{:,}", "seconds": "{:.2f}", "megabytes": "{:.0f}"}
        yield [task, *("; ".join(map(form.format, rows[name])) for name, form in forms.items())]


RIGHT_WITHIN = 4  # standard errors


def automatic() -> Rows:
    yield ["Series", "Count", "Unchanged", "Right", "Wrong, and warned", 'Wrong under "describes"']
    table = _benchmark("automatic")
    for study, name in (("effects", "With up to two effects"), ("plain", "Plain")):
        rows = table[table.study == study]
        wrong, silent = rows.miss > RIGHT_WITHIN, rows.verdict == "describes"
        counts = [rows.chosen.isna(), ~wrong, wrong & ~silent, wrong & silent]
        yield [name, len(rows), *(count.sum() for count in counts)]


def assessed() -> Rows:
    table, chosen = _benchmark("assessment"), _benchmark("automatic")
    sound, swings = (table[table.study == study] for study in ("sound", "oscillator"))
    unit, chosen = chosen[chosen.study == "unit"].seconds.median(), chosen[chosen.n == 20_000]
    yield ["What", "Measured"]
    yield ["Sound fits that are close", f"{(sound.grade == 'close').sum()} of {len(sound)}"]
    widened = f"{(sound.widening > 1.2).sum()} of {sound.widening.count()}"
    yield ["Sound fits in one variable with a widened interval", widened]
    cycles = f"{swings.chosen.str.contains('cycle').sum()} of {len(swings)}"
    yield ["Oscillators to which `--auto` gives a cycle", cycles]
    for n, cost in table[table.study == "cost"].groupby("n").cost.median().items():
        yield [f"Time of `validate`, {n:,.0f} samples", f"{cost:.2g}"]
    times = (
        f"median {chosen.seconds.median() / unit:.2g}, at most {chosen.seconds.max() / unit:.2g}"
    )
    yield ["Time of `--auto` with its systematic errors, 20,000 samples", times]
    most = _benchmark("measured").cost.max()
    yield ["The same for the measured series, up to 10⁵ samples", f"at most {most:.2g}"]


def systematic() -> Rows:
    yield [
        "Not told",
        "Close",
        "Miss",
        "Plain interval holds",
        "Widened one holds",
        "Half width / miss",
    ]
    table = _benchmark("assessment").query("study == 'wrong'")
    for case, rows in [*table.groupby("case", sort=False), ("**All**", table)]:
        miss, error, width = (
            rows[[f"rate_{name}", f"diffusion_{name}"]].to_numpy()
            for name in ("miss", "error", "half_width")
        )
        shares = (
            np.median(miss, axis=0),
            np.mean(miss < 2 * error, axis=0),
            np.mean(miss < width, axis=0),
        )
        cells = [", ".join(f"{share:.0%}" for share in pair) for pair in shares]
        ratios = ", ".join(f"{ratio:.1f}" for ratio in np.median(width / miss, axis=0))
        yield [case, f"{np.mean(rows.grade == 'close'):.0%}", *cells, ratios]


def measured() -> Rows:
    yield ["Series", "`--auto` adds", "Grades", "Rate", "D2", "σ", "Finding"]
    for _, row in _benchmark("measured").fillna({"chosen": "", "findings": ""}).iterrows():
        cells = [_quoted(row, name) for name in ("rate", "diffusion", "sigma")]
        if row.frequency > 0:
            cells[0] += f"; ω = {_quoted(row, 'frequency')}"
        added, grades = (
            f"`{row.chosen}`" if row.chosen else "nothing",
            f"{row.default}, {row.grade}",
        )
        yield [row.series, added, grades, *cells, row.findings.split(", ")[0]]


def _quoted(row: pd.Series, name: str) -> str:
    """The digits in brackets are the errors of the last ones."""
    value, error, shift = (row[name + end] for end in ("", "_error", "_systematic"))
    if np.isnan(value):
        return "none"
    mantissa, _, exponent = with_error(value, error)[0].partition("e")
    digit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    brackets = "".join(f"({float(f'{size / digit:.2g}'):.0f})" for size in (error, shift) if size)
    return mantissa + brackets + (f"e{int(exponent)}" if exponent else "")


CHANGES = {
    "trend": "A trend of 2",
    "shift": "A shift of 1.5 halfway",
    "cycle": "A cycle of amplitude 1",
    "rate": "The rate falls from 2 to 0.3",
    "D2": "D2 rises from 0.5 to 1.5",
    "sigma": "σ rises from 0.4 to 0.6",
    "growing noise": "σ² = 0.25 (1 + 0.3 x)",
    "D2 of tracks": "20 tracks, D2 = 0.5 or 1.5",
    "centres of tracks": "20 tracks, centred on ±0.5",
}


def change_power() -> Rows:
    table = _benchmark("change_power")
    counts = table.groupby("size", sort=False).series.first()
    yield ["Change", *(f"Size {size:g}, of {count}" for size, count in counts.items())]
    for change, rows in table.groupby("change", sort=False):
        yield [CHANGES[change], *rows.right_first]


def change_alarms() -> Rows:
    yield ["Samples", "Series", "A finding of change", "Any misfit", "Any finding"]
    columns = ["series", "of_change", "any_misfit", "any_finding"]
    for n, counts in _benchmark("change_alarms").groupby("n")[columns].sum().iterrows():
        yield [f"{n:,}", *counts]


def change_coverage() -> Rows:
    yield ["Baseline", "Series", "Coverage", "Of its size alone"]
    for row in _benchmark("change_coverage").itertuples():
        yield [row.baseline, row.series, f"{row.coverage:.1%}", f"{row.of_baseline:.1%}"]


def change_folds() -> Rows:
    yield ["Last u", "σ", "The rate is said to fall in"]
    for row in _benchmark("change_folds").itertuples():
        sigma = f"{row.first_sigma} to {row.last_sigma}"
        yield [row.last_tilt, sigma, f"{row.falls} of {row.series}"]


def inertia_coverage() -> Rows:
    yield ["Process", "dt", "Noise", "Coverage", "Bias", "Warned"]
    for row in _benchmark("inertia_coverage").itertuples():
        yield [row.process, row.dt, row.noise, f"{row.coverage:.1%}", f"{row.bias:.2f}", row.warned]


def several_errors() -> Rows:
    yield ["σ", "Error of D1", "Error of D2", "Coverage", "Kramers-Moyal: D1", "Kramers-Moyal: D2"]
    for sigma, rows in load_table("multivariate", DATA).groupby("sigma_in"):
        error = rows.groupby("method")[["error_D1", "error_D2"]].agg(root_mean_square)
        ours = [f"{value:.1%}" for value in error.loc["multivariate"]]
        others = [rows.filter(like="covered").mean().mean(), *error.loc["Kramers-Moyal"]]
        yield [sigma, *ours, *(f"{value:.0%}" for value in others)]


ALARMS = ["coarse", "correlated", "drift_shape", "diffusion_shape", "negative", "outliers"]
FLAWS = {  # each wrong case in several variables, and the warning that should catch it
    "correlated noise": "correlated",
    "inertia": "correlated",
    "linear drift": "drift_shape",
    "constant D2": "diffusion_shape",
    "linear D2": "negative",
    "heavy tails": "outliers",
    "outliers": "outliers",
    "coarse sampling": "coarse",
}


def several_right() -> Rows:
    yield ["Case", "Coverage", "False alarms", "Least eigenvalue within 2 errors of zero"]
    for case, rows in _benchmark("several").groupby("case", sort=False):
        if case not in FLAWS:
            alarms = f"{rows[ALARMS].any(axis=1).sum()} of {len(rows)}"
            zero = np.mean(abs(rows.z_least) < 2)
            yield [case, f"{rows.filter(like='covered').mean().mean():.0%}", alarms, f"{zero:.0%}"]


def several_wrong() -> Rows:
    table = _benchmark("several")
    yield ["Case", "Warning", *(f"{n:,}" for n in table.n.unique()), "No warning"]
    for case, warning in FLAWS.items():
        rows = table[table.case == case]
        silent = ~rows[[*ALARMS, "little_data"]].any(axis=1)
        shares = [*rows.groupby("n")[warning].mean(), silent.mean()]
        yield [case, warning.replace("_", " "), *(f"{share:.0%}" for share in shares)]


def _everyday(study: str) -> pd.DataFrame:
    return _benchmark("everyday").query("study == @study")


def everyday_coverage() -> Rows:
    yield ["Case", "Series", "Coverage", "Rejected"]
    for case, rows in _everyday("fit").groupby("case", sort=False):
        name = f"fit with {case}" if case == "growing noise" else f"fit, driven by {case}"
        yield [
            name,
            len(rows),
            f"{rows.covered.mean():.1%}",
            sum(rows.verdict == "does not describe"),
        ]
    for case, rows in _everyday("predict").groupby("case", sort=False):
        yield [f"x, {case}", len(rows), f"{rows.covered.mean():.1%}", ""]


def everyday_plans() -> Rows:
    yield ["Step", "Rate", "D2", "σ"]
    for case, rows in _everyday("plan").groupby("case", sort=False):
        yield [case, *(f"{ratio:.2f}" for ratio in rows.ratio)]


def everyday_costs() -> Rows:
    costs = _everyday("cost")
    yield ["Model and driver", *(f"{n:,.0f} samples" for n in costs.n.unique())]
    for case, rows in costs.groupby("case", sort=False):
        yield [case, *(f"{ratio:.1f}" for ratio in rows.ratio)]
    ratio = _everyday("cost of plan").ratio.item()
    yield ["`plan` for five steps, over the default fit of the paper's process", "", f"{ratio:.1f}"]


def filled(page: str) -> str:
    def table(match: re.Match) -> str:
        head, *rows = globals()[match[1]]()
        lines = [f"| {' | '.join(map(str, row))} |" for row in (head, ["---"] * len(head), *rows)]
        return "\n".join([f"<!-- table: {match[1]} -->", "", *lines, "", "<!-- end -->"])

    return re.sub(r"<!-- table: (\w+) -->.*?<!-- end -->", table, page, flags=re.DOTALL)


if __name__ == "__main__":
    for path in (ROOT / "README.md", ROOT / "docs/results.md", ROOT / "docs/multivariate.md"):
        write_text(path, filled(path.read_text(encoding="utf-8")))
