"""Weights that keep to their source's sign: the most probable fit among those that do."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from mesolib.analysis.refitting import holding, plan_of, refit
from mesolib.inference.fitting.result import Fit
from mesolib.inference.parameters import Parameter, select
from mesolib.support import checks
from mesolib.support.notes import some

_STEPS = 40


class Constraint(NamedTuple):
    """What stated signs did: the weights `held` at 0, and the fits before and after."""

    held: tuple[str, ...]
    before: Fit
    after: Fit


def source_signs(excitatory: Any, inhibitory: Any, labels: tuple[str, ...]) -> dict[str, int]:
    """+1 or −1 for each population that is named."""
    signs: dict[str, int] = {}
    for argument, names, sign in (("excitatory", excitatory, 1), ("inhibitory", inhibitory, -1)):
        for name in map(str, np.ravel([] if names is None else names)):
            if name not in labels:
                advice = checks.suggestion(name, labels)
                raise ValueError(f"{argument} names {name!r}, which is no population. {advice}")
            if signs.setdefault(name, sign) != sign:
                raise ValueError(f"{name!r} is both excitatory and inhibitory; name it once.")
    return signs


def constrain(before: Fit, signs: dict[str, int], rng: np.random.Generator) -> Constraint:
    """The best fit in which no free weight opposes `signs`. Those that would are held at 0."""
    fitted, held = before, []
    by_source = np.array([signs.get(label, 0) for label in fitted.model.labels])
    while bound := _on_the_boundary(fitted, by_source):
        held += [parameter.name for parameter in bound]
        w = np.array(fitted.model.w)
        w[tuple(np.transpose([parameter.at for parameter in bound]))] = 0
        # The time constant of a source that reaches nobody has no effect.
        mute = np.array(fitted.model.labels)[~(w * fitted.model.p).any(axis=0)]
        plan = holding(plan_of(fitted), held + [f"tau_s[{label}]" for label in mute])
        if not plan.free:
            raise ValueError(
                f"The data oppose the stated sign of {some(held)}, and nothing else "
                "is free. Check excitatory and inhibitory, or free more parameters."
            )
        plan = plan._replace(template=plan.template.replace(w=w))
        fitted = refit(plan, fitted.recording, rng, _STEPS)
    return Constraint(tuple(held), before, fitted)


def _on_the_boundary(fitted: Fit, by_source: NDArray) -> list[Parameter]:
    """The weights that are 0 at the constrained top of the posterior's Gaussian approximation.

    Holding one weight moves the others, so these need not be the ones with the wrong sign now.
    """
    free = select(fitted.model, fitted.free)
    chosen = [i for i, p in enumerate(free) if p.field == "w" and by_source[p.at[1]]]
    signs = np.array([by_source[free[i].at[1]] for i in chosen])
    sizes = signs * np.array([free[i].value_in(fitted.model) for i in chosen])
    if (sizes >= 0).all():
        return []
    covariance = fitted.covariance[np.ix_(chosen, chosen)] * np.outer(signs, signs)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    best, _ = nnls(whiten, whiten @ sizes)
    return [free[i] for i, size in zip(chosen, best, strict=True) if size == 0]
