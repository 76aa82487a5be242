"""Currents, recordings and spikes."""
