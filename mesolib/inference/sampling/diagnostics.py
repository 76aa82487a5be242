"""Whether a set of draws can be trusted, and what to do if not."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesolib.inference.fitting.result import AGREEMENT, Fit
from mesolib.inference.sampling.chains import MAX_TREE_DEPTH
from mesolib.inference.sampling.draws import Draws, az, by_parameter, pareto_smoothed
from mesolib.support.notes import some

HIGHEST_RHAT = 1.01
FEWEST_EFFECTIVE_DRAWS = 400
FEWEST_DRAWS = 4  # in a chain; ArviZ computes nothing from fewer
HIGHEST_PARETO_K = 0.7
# If the Gaussian is right but for a shift, this share is left by one of 1.1 standard deviations.
LEAST_EFFICIENCY = 0.3
FEWEST_WEIGHTS = 100
LEAST_ACCEPTANCE = 0.5
# A chain that accepts half of its proposals everywhere would not stay this long in a million draws.
LONGEST_STAY = 25
# Another optimum this few nats below the best may hold a fair share of the posterior.
_RIVAL_GAP = 3.0


class Importance(NamedTuple):
    """Pareto's k̂ for the tail of importance weights, and their effective share of the draws."""

    pareto_k: float
    efficiency: float


def fit_problems(fit: Fit) -> Iterator[str]:
    """What makes the fit's optimum a doubtful place to draw around."""
    if not fit.converged:
        yield (
            "The fit did not converge, so the draws may lie far from the posterior's peak. "
            "Mend the fit first; its notes say how."
        )
    gaps = [fit.log_posterior - start.log_posterior[-1] for start in fit.starts if start.converged]
    if rivals := [gap for gap in gaps if AGREEMENT < gap < _RIVAL_GAP]:
        yield (
            f"The fit found another optimum only {min(rivals):.1f} nats lower, which the draws may "
            "miss. Choose between the two with priors, or sample each under its own."
        )


def _vague(fit: Fit) -> str:
    return some(fit.left_to_prior) or "the least constrained parameters"


def path_problems(posterior: Draws, fit: Fit, target_accept: float) -> Iterator[str]:
    """Hamiltonian paths that diverged or were cut short."""
    stats, vague = posterior["sample_stats"], _vague(fit)
    if divergences := int(stats["diverging"].sum()):
        yield (
            f"{divergences} of {stats['diverging'].size} paths diverged, so part of the posterior "
            f"may be missing. Raise target_accept from {target_accept:g} towards 1, or fix or give "
            f"tighter priors to {vague}."
        )
    if (cut := float((stats["n_steps"] >= 2**MAX_TREE_DEPTH - 1).mean())) > 0.05:
        yield (
            f"{cut:.0%} of the paths were cut off at {2**MAX_TREE_DEPTH - 1} steps, which makes "
            f"the chains slow. Fix or give tighter priors to {vague}."
        )


def emulator_problems(acceptance: float, lp: NDArray, fit: Fit) -> Iterator[str]:
    """An emulator that is poor all over, or in one place; `lp` (chain, draw) shows each stay."""
    stay = max(len(list(same)) for chain in lp for _, same in itertools.groupby(chain))
    if acceptance < LEAST_ACCEPTANCE or stay > LONGEST_STAY:
        yield (
            f"The emulator is a poor guide to this posterior: the chains accept {acceptance:.0%} "
            f"of its proposals (at least {LEAST_ACCEPTANCE:.0%} is good), and stood still for up "
            f"to {stay} draws (at most {LONGEST_STAY} is good), so they may miss a part of it. "
            f'Use method="nuts", or fix or give tighter priors to {_vague(fit)}.'
        )


def chain_problems(posterior: Draws, fit: Fit) -> Iterator[str]:
    """Chains that disagree, and few effective draws."""
    draws, vague = posterior["posterior"], _vague(fit)
    if draws.sizes["draw"] < FEWEST_DRAWS:
        yield f"{draws.sizes['draw']} draw(s) a chain are too few to check. Take some hundreds."
        return

    entries = by_parameter(draws)
    with np.errstate(all="ignore"):
        rhat = {name: _rhat(values) for name, values in entries.items()}
        sizes = {name: _effective_size(values) for name, values in entries.items()}
    if high := [name for name, value in rhat.items() if value > HIGHEST_RHAT]:
        yield (
            f"The chains disagree on {some(high)}: R-hat is up to {max(rhat.values()):.3f}, and "
            f"should be at most {HIGHEST_RHAT}. Take more draws (and warmup, for NUTS); if that "
            f"does not help, fix or give tighter priors to {vague}."
        )
    if few := [name for name, size in sizes.items() if size < FEWEST_EFFECTIVE_DRAWS]:
        least = min(sizes.values())
        needed = 100 * math.ceil(1.2 * draws.sizes["draw"] * FEWEST_EFFECTIVE_DRAWS / least / 100)
        yield (
            f"The effective sample size of {some(few)} is as low as {least:.0f}, and reliable "
            f"intervals take {FEWEST_EFFECTIVE_DRAWS}. Try draws={needed}."
        )


def _rhat(values: NDArray) -> float:
    """Rank-normalised R̂; a lone chain is compared with itself, and a stuck one never passes."""
    if len(values) == 1:
        half = values.shape[1] // 2
        values = values[0, : 2 * half].reshape(2, half)
    rhat = float(az.rhat(values)) if values.shape[1] >= FEWEST_DRAWS else math.nan
    return math.inf if math.isnan(rhat) else rhat


def _effective_size(values: NDArray) -> float:
    """The smaller of the bulk and tail effective sizes."""
    if np.ptp(values) == 0:
        return 1.0
    return float(
        min(az.ess(values, method="bulk"), az.ess(values, method="tail", prob=(0.05, 0.95)))
    )


def importance(log_weights: NDArray) -> Importance:
    """Diagnose the weights posterior / approximation, by Pareto-smoothed importance sampling."""
    if np.count_nonzero(np.isfinite(log_weights)) < FEWEST_WEIGHTS // 4:
        return Importance(math.inf, 0.0)
    with np.errstate(all="ignore"):
        smoothed, k = pareto_smoothed(log_weights.ravel())
    return Importance(float(k), float(1 / np.sum(np.exp(2 * smoothed)) / log_weights.size))


def gaussian_problems(found: Importance, draws: int) -> Iterator[str]:
    if draws < FEWEST_WEIGHTS:
        yield f"{draws} draws are too few to check the Gaussian approximation. Take 1,000 in all."
    elif not (found.pareto_k <= HIGHEST_PARETO_K and found.efficiency >= LEAST_EFFICIENCY):
        yield (
            "The Gaussian approximation is only a rough guide to this posterior: its importance "
            f"weights have a Pareto k of {found.pareto_k:.2f} (at most {HIGHEST_PARETO_K} is good) "
            f"and an efficiency of {found.efficiency:.0%} (at least {LEAST_EFFICIENCY:.0%} is "
            'good). Use method="emulator" or "nuts" for intervals that you report.'
        )
