"""`fit --auto` on public series. Writes data/benchmarks/measured.csv.

The files are no part of this project. Fetch them from the sources in docs/results.md, and name
their folder: python tests/benchmarks/measured.py FOLDER
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # one series on each core

import noisy_langevin as nl
from common import Job, renew, store
from noisy_langevin import inertia
from noisy_langevin.results.findings import concern, flags_of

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
QUANTITIES = "centre", "rate", "diffusion", "sigma", "frequency"


def chosen(folder, name):
    command = [sys.executable, "-m", "noisy_langevin", "fit", *SERIES[name].split()]
    text = subprocess.run(
        [*command, "--auto", "--json"], cwd=folder, capture_output=True, check=True
    ).stdout
    with tempfile.NamedTemporaryFile() as saved:
        Path(saved.name).write_bytes(text)
        fit = (inertia if "force" in json.loads(text) else nl).Fit.load(saved.name)
    row = {"series": name, "read_as": SERIES[name], "verdict": fit.verdict}
    row["chosen"] = " ".join(flags_of(fit.source["chosen"]))
    row["findings"] = ", ".join(finding.kind for finding in sorted(fit.findings, key=concern))
    for quantity, value, error in zip(QUANTITIES, *fit.summary(), strict=False):
        row |= {quantity: value, f"{quantity}_error": error}
    return [row | {"steps": " ".join(fit.source["choice"])}]


def main():
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(__doc__)
    jobs = [Job(name, 60, partial(chosen, sys.argv[1], name)) for name in SERIES]
    keep = partial(store, packages=["noisy-langevin", "numba", "scipy"])
    renew({"measured.csv": jobs}, [__file__], keep, os.cpu_count())


if __name__ == "__main__":
    main()
