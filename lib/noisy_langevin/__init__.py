"""Recover a Langevin process from a series with strong measurement noise.

The convention is Itô's: dx = D1 dt + sqrt(2 D2) dW, and y = x + σζ is what is measured.

The thin library is core/, paper/, studies/ and plotting.py; start reading at paper/. The names
below go beyond it, and each is loaded on first use. The README has a map of the folders.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"
# The module that defines each name. __init__.pyi says the same to type checkers and editors.
_HOMES = {
    "Fit": "results.fit",
    "Model": "physics.model",
    "Objective": "reconstruction.paper_steps",
    "choose_model": "reconstruction.automatic",
    "compare_degrees": "reconstruction.degrees",
    "compare_steps": "reconstruction.comparing",
    "compare_tracks": "reconstruction.comparing",
    "compare_windows": "reconstruction.comparing",
    "conditional_moments": "reconstruction.paper_steps",
    "denoise": "likelihood.filter.denoising",
    "first_estimate": "reconstruction.paper_steps",
    "model_functions": "paper.objective",
    "read_series": "inputs.files.reading",
    "reconstruct": "reconstruction.methods",
    "residuals": "likelihood.filter.residuals",
    "simulate": "physics.simulation",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]
