"""Finding the project's notebooks and running them through papermill."""

import logging
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

from .._files import write_text


class NotebookError(RuntimeError):
    """A notebook failed. The arguments are the cause, and the notebook as far as it ran."""

    def __str__(self) -> str:
        return self.args[0]


def execute(notebook: str, parameters: dict[str, Any], cwd: Path) -> str:
    """Run a notebook, given and returned as JSON text, in the directory `cwd`."""
    known = _parameter_names(notebook)
    if unknown := parameters.keys() - known:  # papermill itself would only warn
        raise ValueError(f"The notebook has no parameter {', '.join(sorted(unknown))}.")
    logging.getLogger("papermill").setLevel(logging.ERROR)

    with tempfile.TemporaryDirectory() as scratch:

        class Kernel(AsyncKernelManager):
            """This interpreter, whatever `python3` means to Jupyter, on sockets of its own."""

            @property
            def kernel_spec(self) -> KernelSpec:
                launch = [
                    sys.executable,
                    "-P",
                    "-m",
                    "ipykernel_launcher",
                    "-f",
                    "{connection_file}",
                ]
                quiet = ["--HistoryManager.enabled=False", "--log-level=CRITICAL"]
                return KernelSpec(argv=launch + quiet, language="python")

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                if os.name == "posix":  # kernels that start together race for TCP ports
                    self.transport, self.ip = "ipc", f"{scratch}/k"
                await super().start_kernel(**options | {"cwd": str(cwd)})

        source, result = Path(scratch, "source.ipynb"), Path(scratch, "result.ipynb")
        source.write_text(notebook, encoding="utf-8")
        try:
            executed = papermill.execute_notebook(
                source,
                result,
                parameters,
                kernel_name="python3",
                progress_bar=False,
                request_save_on_cell_execute=False,
                coalesce_streams=True,
                start_timeout=300,
                shutdown_kernel="immediate",
                kernel_manager_class=Kernel,
            )
        except papermill.PapermillExecutionError as error:
            cause = (
                f"{error.ename}: {error.evalue}"
                if error.evalue
                else f"{error.ename} in\n{error.source}"
            )
            raise NotebookError(cause, result.read_text(encoding="utf-8")) from None
    # Times and paths of this run would only clutter a repository.
    executed.metadata.pop("papermill")
    for cell in executed.cells:
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
    return nbformat.writes(executed) + "\n"


def execute_file(path: Path) -> None:
    """Run a notebook in its own directory, and store the outputs in it."""
    try:
        executed = execute(path.read_text(encoding="utf-8"), {}, path.parent)
    except NotebookError as error:
        raise NotebookError(f"{path.name} failed: {error}") from None
    write_text(path, executed)


def _parameter_names(notebook: str) -> set[str]:
    cells = nbformat.reads(notebook, 4).cells
    code = "\n".join(cell.source for cell in cells if "parameters" in cell.metadata.get("tags", ()))
    return set(compile(code, "parameters", "exec").co_names)
