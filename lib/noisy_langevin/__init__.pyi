from .assessment.automatic import choose_model as choose_model
from .assessment.systematic import systematic_errors as systematic_errors
from .assessment.validating import validate as validate
from .inputs.files.reading import read_series as read_series
from .physics.model import Model as Model
from .reconstruction.comparing import compare_steps as compare_steps
from .reconstruction.comparing import compare_tracks as compare_tracks
from .reconstruction.comparing import compare_windows as compare_windows
from .reconstruction.degrees import compare_degrees as compare_degrees
from .reconstruction.loading import load_fit as load_fit
from .reconstruction.methods import reconstruct as reconstruct
from .reconstruction.paper_steps import Objective as Objective
from .reconstruction.paper_steps import conditional_moments as conditional_moments
from .reconstruction.paper_steps import first_estimate as first_estimate
from .reconstruction.paper_steps import model_functions as model_functions
from .reconstruction.paths import denoise as denoise
from .reconstruction.paths import log_likelihood as log_likelihood
from .reconstruction.paths import residuals as residuals
from .reconstruction.paths import simulate as simulate
from .reconstruction.planning import plan as plan
from .reconstruction.predicting import predict as predict
from .results.fit import Fit as Fit

__version__: str
