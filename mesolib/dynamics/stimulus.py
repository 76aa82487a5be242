"""How a stimulus enters the potential: as a sum of known series, each with a gain.

The first M series are the populations' currents, and their gains are R.
"""

import numpy as np
from numpy.typing import NDArray

from mesolib.data.current import Current
from mesolib.data.recording import Recording
from mesolib.dynamics.series import Traced
from mesolib.models.model import Model


def input_series(model: Model, recording: Recording) -> NDArray:
    """(trial, time, input). They depend on no parameter that can be fitted."""
    return recording.inputs


def simulated_series(model: Model, current: Current) -> NDArray:
    """(time, input) for a simulation, on the steps of `current`."""
    return np.array(current.columns_for(len(model.N), model.labels), order="C")


def input_gains(model: Model) -> Traced:
    """(population, input): the steady change of the potential, in mV for a unit of each."""
    return model.R * np.eye(len(model.N))
