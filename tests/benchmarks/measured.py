"""`fit --auto` on public series. Writes data/benchmarks/measured.csv.

The files are no part of this project. Fetch them from the sources in docs/results.md, and name
their folder: python tests/benchmarks/measured.py FOLDER
"""

import os
import sys
import tempfile
import time
from contextlib import chdir, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # one series on each core

import noisy_langevin as nl
from automatic import unit, with_both_errors
from common import Job, renew, store
from noisy_langevin.commands import cli, fitting
from noisy_langevin.results.findings import flags_of

# Each command says how the file is read, and nothing of the model but that an angle is one.
SERIES = {
    "trap": "tweezepy_trajectory.csv --dt 0.0025",
    "bead in water": "Water.txt --column 0 --time-column 1",
    "bead in a viscous fluid": "PNP.txt --column 0 --time-column 1",
    "bead on a ring": "trajNESS_data.txt --trajectories columns --time-column 39 --period 6.283185",
    "galaxy": "NGC5548_lightcurve.csv --time-column 0 --column 1 --error-column 2",
    "ice core": "NGRIP_10yr.csv --column d18O --dt 10",
    "riboswitch": "Mol3_8_Ext_16.txt --dt 0.0001",
    "North Atlantic Oscillation": "norm.daily.nao.index.b500101.current.ascii --column 3 --dt 1",
    "fish school": "ectropus.csv --column 0 --dt 0.12",
    "temperature": "daily-min-temperatures.csv --time-column Date",
    "euro": "FX_EUR_USD.csv --column Rate --dt 1",
    "levitated particle": "levitated_particle.txt --dt 4e-7",
    "sway": "sway.txt --dt 0.01",
    "T cells": "t-cells.txt --track-column 1 --time-column 2 --column 3",
    "wind": "mendota_2019.csv --column v.wind --dt 1",
    "algae": "mendota_2019.csv --column lBGA --dt 1",
}
MOST = 100_000  # samples, on which the time is measured


def fitted(words):
    with tempfile.NamedTemporaryFile("w", encoding="utf-8") as saved:
        with redirect_stdout(saved):
            assert cli.main([*words, "--json"]) == 0
        return nl.load_fit(saved.name)


def cost(words):
    """Of the choice and its systematic errors, over that of a default fit of 10⁶ samples."""
    given = vars(cli._parser().parse_args(words))
    whole = nl.read_series(given["files"], **{name: given[name] for name in fitting._READING})
    if isinstance(whole.y, list):
        count = max(MOST * len(whole.y) // sum(map(len, whole.y)), 1)
        head = replace(whole, y=whole.y[:count], starts=whole.starts[:count])
    else:
        head = replace(whole, y=whole.y[:MOST])
    began = time.process_time()
    with_both_errors(replace(head, warnings=[]), None, period=given["period"])
    return (time.process_time() - began) / unit(0)[0]["seconds"]


def chosen(folder, name):
    words = ["fit", *SERIES[name].split()]
    with chdir(folder):
        default, fit = fitted(words), fitted([*words, "--auto"])
        row = {"series": name, "read_as": SERIES[name], "verdict": fit.verdict, "cost": cost(words)}
    check = fit.assessment["validation"]
    row |= {key: check.get(key) for key in ("grade", "mismatch", "gap")}
    row["default"] = default.assessment["validation"]["grade"]
    row["chosen"] = " ".join(flags_of(fit.source["chosen"]))
    row["findings"] = ", ".join(finding.kind for finding in fit.findings)
    for quantity, numbers in fit.assessment["systematic"].items():
        row[quantity] = numbers["value"]
        row |= {f"{quantity}_{key}": numbers[key] for key in ("error", "systematic", "cause")}
    return [row | {"steps": " ".join(fit.source["choice"])}]


def main():
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(__doc__)
    jobs = [Job(name, 60, partial(chosen, Path(sys.argv[1]).resolve(), name)) for name in SERIES]
    keep = partial(store, packages=["noisy-langevin", "numba", "scipy"])
    renew({"measured.csv": jobs}, [__file__], keep, os.cpu_count())


if __name__ == "__main__":
    main()
