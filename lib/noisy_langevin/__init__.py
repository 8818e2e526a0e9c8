from .model import Model
from .simulation import simulate
