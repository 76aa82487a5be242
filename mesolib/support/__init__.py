"""Argument checks, warnings and the sharing of cores."""
