"""The mean rates of a model with drive.

A filter takes any lasting error in a rate for drive, and corrects it within a few bins. So the
likelihood says little about the level, which a free run then has to find for itself.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mesolib import metrics
from mesolib.analysis import validation
from mesolib.analysis.refitting import portion
from mesolib.inference.fitting.result import Fit, problem_of

# Rates that are off by the first of these, in their logarithm, are brought within the second.
_OFF, _NEAR = 0.1, 0.03
_ROUNDS = 5
_SIMULATED_BINS = 240_000
# Of the fit's gain over a constant rate, this share may be given up.
_AFFORDABLE = 0.02


def levelled(fitted: Fit, rng: np.random.Generator) -> Fit:
    """`fitted`, with each free c such that a free run has the rates of the fitted counts.

    It is returned as it is if it has no drive, if it has those rates, or if they cost too much.
    """
    model, data = fitted.model, fitted.recording
    spikes = data.counts[data.scored()].sum(axis=0)
    movable = np.array([f"c[{label}]" in fitted.free for label in model.labels])
    movable &= spikes * _OFF**2 > 4
    if model.drive is None or not movable.any():
        return fitted
    like, seed = portion(data, _SIMULATED_BINS / 2), int(rng.integers(2**32))
    runs = int(np.clip(_SIMULATED_BINS // like.lengths.sum(), 1, 8))
    wanted = np.where(movable, metrics.mean_rates(like), 1).clip(1e-6)

    def excess(shift: NDArray) -> NDArray:
        run = validation.free_run(
            model.replace(c=model.c * np.exp(shift)), like, runs=runs, seed=seed
        )
        return movable * np.log(metrics.mean_rates(run).clip(1e-6) / wanted)

    shift, slope = np.zeros(len(movable)), np.full(len(movable), 0.5)
    tried = [(shift, error := excess(shift))]
    while np.abs(error).max() > (_NEAR if shift.any() else _OFF) and len(tried) <= _ROUNDS:
        step = (-error / slope).clip(-1, 1)
        tried.append((shift := shift + step, error := excess(shift)))
        slope = ((error - tried[-2][1]) / np.where(step == 0, 1, step)).clip(0.3, 3)
    shift, error = min(tried, key=lambda pair: np.abs(pair[1]).max())
    if not shift.any() or np.abs(error).max() > _OFF:
        return fitted

    problem, moved = problem_of(fitted), model.replace(c=model.c * np.exp(shift))
    point = problem.evaluate(problem.space.coordinates_of(moved))
    cost = fitted.log_likelihood - point.log_likelihood
    if cost > _AFFORDABLE * metrics.bits_per_spike(model, data) * np.log(2) * spikes.sum():
        return fitted
    note = (
        f"c is {', '.join(f'{factor:.2g}' for factor in np.exp(shift))} times its most probable "
        f"value, so that a free run has the fitted part's rates. That costs {cost:.0f} nats."
    )
    heights = {"log_likelihood": point.log_likelihood, "log_posterior": point.log_posterior}
    return replace(fitted, model=moved, notes=(*fitted.notes, note), **heights)  # type: ignore[arg-type]
