"""Run, render and sweep notebooks."""
