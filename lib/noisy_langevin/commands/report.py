"""Notebook 07, or its counterpart for several variables, run on a user's file."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import nbformat
from langevin_paper.execution import execute, without_example
from langevin_paper.folders import PROJECT, replacing
from nbconvert import HTMLExporter

from .. import __version__, inertia, multivariate
from ..inputs.files.export import save_table
from ..results.result import Result


def write_report(
    fit: Result,
    tables: dict,
    files: list[Path],
    parameters: dict[str, Any],
    out: Path,
    command: str,
) -> None:
    """Leave the notebook, its HTML copy, figures, fit.json and the tables in `out`."""
    origin = {"version": f"noisy-langevin {__version__}", "command": command}
    fit = replace(fit, source=fit.source | origin)
    other_kind = "first-order" if isinstance(fit, inertia.Fit) else "inertia"
    several = isinstance(fit, multivariate.Fit)
    name = "workers/report_of_several.ipynb" if several else "07_your_own_data.ipynb"
    notebook = without_example(PROJECT / "notebooks" / name, other_kind)
    paths = [file.resolve() for file in files]
    parameters = {name: value for name, value in parameters.items() if value is not None}
    parameters |= {"files": list(map(str, paths)), "saved_fit": "fit.json"}
    with tempfile.TemporaryDirectory() as scratch:
        stage = Path(scratch)
        fit.save(stage / "fit.json")
        for name, table in tables.items():
            save_table(stage / f"{name}.csv", table)
            parameters.setdefault("conclusions", {})[name] = table.attrs["conclusion"]
        executed = execute(notebook, parameters | {"out": "."}, stage)
        (stage / "report.ipynb").write_text(executed, encoding="utf-8")
        # With no scripts from the network, the page opens offline and text stays text.
        offline = {"mathjax_url": "", "require_js_url": "", "exclude_anchor_links": True}
        prompts = {"exclude_input_prompt": True, "exclude_output_prompt": True}
        exporter = HTMLExporter(exclude_input=True, **prompts, **offline)
        resources = {"metadata": {"name": "noisy-langevin report"}}
        shown = nbformat.reads(executed, 4)
        for cell in shown.cells:  # notices about this machine would come before the verdict
            if "outputs" in cell:
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        page, _ = exporter.from_notebook_node(shown, resources)
        (stage / "report.html").write_text(page, encoding="utf-8")
        made = sorted(stage.iterdir())
        if any((out / file.name).resolve() in paths for file in made):
            raise ValueError(
                f"The report would overwrite its own input in {out}. Choose another folder."
            )
        for file in made:
            with replacing(out / file.name) as temporary:
                shutil.copyfile(file, temporary)
