"""The `plan` command."""

import argparse
import warnings
from pathlib import Path
from typing import Any

from langevin_paper.studies import PAPER_SETTINGS

from ..physics.model import Model

_SIGMA = 0.5
_COUNTED = ["rate", "diffusion"]  # a small σ is hard to measure, and does not matter


def add_options(plan: argparse.ArgumentParser) -> None:
    add = plan.add_argument
    add("--drift", type=float, nargs="+", metavar="C", help="ascending powers (default: 1 -1)")
    add("--diffusion", type=float, nargs="+", metavar="C", help="likewise (default: 1 -1 1)")
    add("--fit", type=Path, metavar="FIT.json", help="a saved fit, in place of these two")
    add("--sigma", type=float, nargs="+", metavar="S", help=f"default: the fit's, or {_SIGMA}")
    add("--dt", type=float, nargs="+", help="default: from 0.003 to 1 relaxation time")
    add("--precision", type=float, default=0.1, metavar="P", help="relative error (default: 0.1)")


def run(arguments: argparse.Namespace) -> None:
    from ..reconstruction.loading import load_fit
    from ..reconstruction.planning import plan  # pandas and SciPy are slow to import

    if arguments.fit and (arguments.drift or arguments.diffusion):
        raise ValueError("Give --fit, or --drift and --diffusion, but not both.")
    paper: Any = PAPER_SETTINGS
    drift, diffusion = arguments.drift or paper["drift"], arguments.diffusion or paper["diffusion"]
    model: Any = load_fit(arguments.fit).model if arguments.fit else Model(drift, diffusion, _SIGMA)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
        table = plan(model, arguments.dt, arguments.precision, sigma=arguments.sigma or model.sigma)
    source = arguments.fit or f"drift {drift} and diffusion {diffusion}"
    print(f"Samples needed for a standard error of {100 * arguments.precision:g}%, for {source}")
    for sigma, rows in table.groupby("noise", sort=False):
        counts = dict.fromkeys([*_COUNTED, "sigma"], lambda count: f"{_rounded(count):,.0f}")
        shown = rows.drop(columns="noise").to_string(index=False, formatters=counts, na_rep="")
        print(f"\nσ = {sigma:.4g}\n{shown}\n")
        samples = rows.set_index("dt")[_COUNTED].max(axis=1)
        for fixed, cost in (("number of samples", samples), ("duration", samples * samples.index)):
            best = cost.idxmin()
            edge = {samples.index.min(): "shortest", samples.index.max(): "longest"}.get(best)
            step = f"{best:g}, the {edge} tried" if edge else f"{best:g}"
            count, time = _rounded(samples[best]), _rounded(samples[best] * best)
            needed = f"{count:,.0f} samples over a time of {time:,g}"
            print(f"For a fixed {fixed}, the best step is {step}: {needed}.")
    for doubt in doubts:
        print(f"\nWarning: {doubt.message}")


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
