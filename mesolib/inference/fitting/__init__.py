"""The search for the mode of the posterior."""

from mesolib.inference.fitting.optimum import fit

__all__ = ["fit"]
