"""Draws from the posterior."""

from mesolib.inference.sampling.methods import sample

__all__ = ["sample"]
