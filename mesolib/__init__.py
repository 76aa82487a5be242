"""Fit a mechanistic model of neural populations (mesoGIF) to population spike counts."""

from importlib.metadata import version

from mesolib.current import Current
from mesolib.model import Model
from mesolib.parallel import limit_threads
from mesolib.presets import default_model, four_population, two_population
from mesolib.recording import Recording

__version__ = version("mesolib")
__all__ = [
    "Current",
    "Model",
    "Recording",
    "default_model",
    "four_population",
    "limit_threads",
    "two_population",
]
