"""The paper's method: recover a Langevin process from a series with strong measurement noise.

The convention is Itô's: dx = D1 dt + sqrt(2 D2) dW, and y = x + σζ is what is measured. D1 and D2
are polynomials, and y is a plain array. Read the modules in this order:

    the process    model, stationary, simulation, stepping
    the series     series, variogram, moments
    the fit        objective, optimizers, minimisation, fitting
    its quality    errors, findings, memory
    the figures    plotting, studies, sweep, execution, tables, probes

compilation, folders and validation serve them all.
"""

from .minimisation import Objective
from .model import Model
from .moments import conditional_moments, first_estimate
from .objective import model_functions
from .simulation import simulate

__version__ = "0.4.0"
__all__ = ["Model", "Objective", "conditional_moments", "first_estimate"]
__all__ += ["model_functions", "simulate"]
