"""Reading recordings, and saving and loading mesolib's own objects."""

from mesolib.io.events import read_events
from mesolib.io.series import read_counts, read_current
from mesolib.io.spikes.reader import read_spikes
from mesolib.io.storage import load, save

__all__ = ["load", "read_counts", "read_current", "read_events", "read_spikes", "save"]
