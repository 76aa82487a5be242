"""The verdict in plain sentences: a headline, and then the findings that bear it out."""

from collections.abc import Iterable, Iterator
from itertools import compress

from mesolib.analysis.evidence import Evidence

_FEWEST_SPIKES = 30
_FEWEST_NEURONS = 20
_SPECTRUM_FACTOR = 2
_RESIDUAL_VARIANCE = 1.3
_UNSTABLE = ("runs away", "dies out")


def verdict(found: Evidence) -> tuple[str, ...]:
    """What the evidence says, with the headline first."""
    topics = (_prediction, _free_run, _parameters, _scope)
    return (_headline(found), *(sentence for topic in topics for sentence in topic(found)))


def _headline(found: Evidence) -> str:
    spikes, run = found.test.counts[found.test.scored()].sum(), found.free_run
    if not found.fit.converged:
        return "The fit did not converge, so do not rely on these parameters."
    if spikes < _FEWEST_SPIKES:
        return f"With {spikes} held-out spike(s), there are too few to judge the model."
    if not found.gain.is_clear:
        return "The model does not predict these spikes clearly better than a constant rate."
    if set(run.behaviour) & set(_UNSTABLE):
        return "The model predicts the next bin, but fails on its own: do not simulate with it."
    if set(run.behaviour) != {"matches"} or (run.mismatch > _SPECTRUM_FACTOR).any():
        return "The model predicts the next bin, but on its own it is only roughly like the data."
    return "The model predicts held-out spikes, and on its own it behaves like the data."


def _prediction(found: Evidence) -> Iterator[str]:
    gain, seconds = found.gain, found.test.scored().sum() * found.test.dt
    yield (
        f"On {seconds:.4g} s of held-out data it gains {gain.value:.3f} ± {gain.error:.3f} bits a "
        f"spike over a constant rate, and wins in {gain.blocks_won} of {gain.blocks} stretches."
    )
    if found.impossible_bins:
        yield (
            f"It held the count in {found.impossible_bins:,} held-out bin(s) to be impossible. "
            "Each of those costs 26 bits or more, which lowers the gain and widens its error."
        )
    if found.stimulus_gain and found.gain_without_stimulus:
        both = f"{gain.value:.3f} bits a spike with it and {found.gain_without_stimulus.value:.3f}"
        if found.stimulus_gain.is_clear:
            yield f"The stimulus helps: the gain is {both} without it."
        else:
            yield f"The stimulus does not clearly help: the gain is {both} without it."


def _free_run(found: Evidence) -> Iterator[str]:
    run = found.free_run
    for a, (label, how) in enumerate(zip(found.labels, run.behaviour, strict=True)):
        figures = (
            f"{run.rates['free run'][a]:.3g} Hz on average and {run.peaks['free run'][a]:.3g} Hz "
            f"in its busiest second, where the data have {run.rates['held out'][a]:.3g} and "
            f"{run.peaks['data'][a]:.3g} Hz."
        )
        if how in _UNSTABLE:
            yield f"In a free run, “{label}” {how}: {figures}"
        elif how != "matches":
            yield f"In a free run, “{label}” has a rate that is {how}: {figures}"
    if set(run.behaviour) == {"matches"}:
        yield "In a free run it keeps to the data's rates."
    if unlike := _listed(found, run.mismatch > _SPECTRUM_FACTOR):
        yield f"Its spectrum is off by more than a factor of {_SPECTRUM_FACTOR} for {unlike}."


def _parameters(found: Evidence) -> Iterator[str]:
    fit = found.fit
    if noisy := _listed(found, found.residuals.var(axis=0) > _RESIDUAL_VARIANCE):
        yield (
            f"The counts of {noisy} vary more than the model allows, so the parameters' standard "
            "errors are too small."
        )
    if fit.agreeing_starts == 1 < len(fit.starts):
        yield "Only one start found this optimum. Try more starts, such as 12."
    if fit.left_to_prior:
        yield (
            f"The data constrain {len(fit.free) - len(fit.left_to_prior)} of the {len(fit.free)} "
            f"parameters, and leave {', '.join(fit.left_to_prior)} to the prior."
        )
    else:
        yield f"The data constrain all {len(fit.free)} parameter(s)."


def _scope(found: Evidence) -> Iterator[str]:
    if few := _listed(found, found.fit.model.N < _FEWEST_NEURONS):
        yield (
            f"The mesoscopic equations are made for large populations. With under "
            f"{_FEWEST_NEURONS} neurons in {few}, they are a statistical description and no more."
        )
    yield "Unless every neuron of each population was recorded, the parameters are effective."


def _listed(found: Evidence, which: Iterable[bool]) -> str:
    return ", ".join(f"“{label}”" for label in compress(found.labels, which))
