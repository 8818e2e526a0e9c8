from .fit import Fit
from .model import Model
from .moment_fit import Objective
from .moments import conditional_moments, first_estimate
from .objective import model_functions
from .reconstruction import compare_degrees, reconstruct
from .residuals import residuals
from .simulation import simulate
from .smoothing import denoise
