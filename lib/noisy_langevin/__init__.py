"""Recover a Langevin process from a series with strong measurement noise.

The convention is Itô's: dx = D1 dt + sqrt(2 D2) dW, and y = x + σζ is what is measured.
"""

from .fit import Fit
from .model import Model
from .moment_fit import Objective
from .moments import conditional_moments, first_estimate
from .objective import model_functions
from .prediction import residuals
from .reading import read_series
from .reconstruction import compare_degrees, reconstruct
from .simulation import simulate
from .smoothing import denoise

__all__ = [
    "Fit",
    "Model",
    "Objective",
    "compare_degrees",
    "conditional_moments",
    "denoise",
    "first_estimate",
    "model_functions",
    "read_series",
    "reconstruct",
    "residuals",
    "simulate",
]
