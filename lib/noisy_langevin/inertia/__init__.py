"""Second-order motion: dx = v dt, dv = (F(x) − γ(x) v) dt + sqrt(2 D2) dW, and y = x + σζ.

Start with estimator.py. Notebook 13 derives its filter, which is in ../gaussian/.
"""

from .estimator import reconstruct
from .fit import Fit
from .model import Model
from .paths import denoise, residuals, simulate

__all__ = ["Fit", "Model", "denoise", "reconstruct", "residuals", "simulate"]
