"""`analyse`: a recording in, a verdict out."""

from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from mesolib.analysis import planning, preparation, validation
from mesolib.analysis.evidence import Evidence, run_freely
from mesolib.analysis.verdict import verdict
from mesolib.data.recording import Recording
from mesolib.data.spikes import Spikes
from mesolib.inference.fitting.optimum import fit
from mesolib.inference.fitting.result import ConvergenceWarning, Fit
from mesolib.models.model import Model
from mesolib.support import checks
from mesolib.support.notes import noting


class Analysis(Evidence):
    """What `analyse` found.

    `fit` is the fitted model, `held_out` a table of the models compared, `verdict` the conclusion
    with its headline first, and `notes` whatever was assumed or left out.
    """

    @property
    def verdict(self) -> tuple[str, ...]:
        """The conclusion in sentences. The first is the headline."""
        return verdict(self)

    @property
    def held_out(self) -> pd.DataFrame:
        """For each model, its bits a spike over a constant rate on the held-out part."""
        gains = {"mesoGIF": self.gain, "mesoGIF without the stimulus": self.gain_without_stimulus}
        rows = {name: (float(g.value), float(g.error)) for name, g in gains.items() if g}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["bits_per_spike", "error"])
        return table.rename_axis("model")

    def __repr__(self) -> str:
        return "\n- ".join(self.verdict)

    def _repr_html_(self) -> str:
        def items(sentences: Iterable[str]) -> str:
            return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in sentences)}</ul>"

        headline, *findings = self.verdict
        table = self.held_out.to_html(float_format="{:.3g}".format, border=0, na_rep="–")
        notes = f"<details><summary>Notes</summary>{items(self.notes)}</details>"
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(headline)}</strong></p>'
            f"{items(findings)}{table}{notes if self.notes else ''}</div>"
        )


def analyse(
    data: Spikes | Recording,
    *,
    model: Model | str | None = None,
    test_fraction: float = 0.3,
    seed: checks.Seed = None,
    dt: float | None = None,
    burn_in: float | None = None,
    free: str | Iterable[str] | None = None,
    starts: int = 4,
    use_stimulus: bool = True,
    fit_gain: bool | None = None,
    latency: float | None = None,
    progress: bool = True,
) -> Analysis:
    """Fit one part of a recording, test the fit on the rest, and give a verdict.

    Whole trials are held out, or the end of a single one. `model` is the template: a Model,
    "two_population", "four_population" or a saved file; by default a generic one, adapted to the
    data. Spikes are counted in bins of `dt`, by default 1 ms. `burn_in`, `free` and `starts` are as
    in `fit`. Without a `model`, the stimulus's gain R and its `latency` (s) are estimated.
    """
    rng, own = checks.generator(seed), preparation.own_template(model)
    notes = list(data.notes) if isinstance(data, Spikes) else []
    with noting(notes):
        spikes, recording = _binned(data, own, dt, burn_in, notes)
        if not use_stimulus:
            recording = validation.changed(recording, current=None, events=None, covariates=None)
    train, test, test_trials = validation.split(recording, test_fraction, burn_in=burn_in, seed=rng)
    validation.require_spikes(test)

    fit_gain = own is None if fit_gain is None else fit_gain
    plan = planning.plan_fit(train, test, own, free, fit_gain, notes)
    if recording.current is not None:
        aligned = _aligned(plan.template, train, own is None, latency, fit_gain, notes)
        plan = plan._replace(template=aligned)
    options: dict[str, Any] = {"priors": plan.priors, "burn_in": 0, "seed": rng}
    options["progress"] = progress
    with noting([], ConvergenceWarning):  # the fit's notes say the same
        best = fit(plan.template, train, free=plan.free, starts=starts, **options)
        rival = None
        if recording.current is not None:
            rival = _without_stimulus(plan.template, best, options, notes)
    notes += [note for note in best.notes if "leave these to the prior" not in note]

    residuals, impossible = validation.prediction_errors(best.model, test)
    return Analysis(
        spikes=spikes,
        recording=recording,
        train=train,
        test=test,
        test_trials=test_trials,
        fit=best,
        gain=validation.held_out_gain(best.model, test),
        gain_by_population=validation.held_out_gain(best.model, test, by_population=True),
        gain_without_stimulus=validation.held_out_gain(rival, test) if rival else None,
        stimulus_gain=validation.held_out_gain(best.model, test, over=rival) if rival else None,
        residuals=residuals,
        impossible_bins=impossible,
        free_run=run_freely(best.model, train, test, rng),
        notes=tuple(dict.fromkeys(notes)),
    )


def _binned(
    data: object, own: Model | None, dt: float | None, burn_in: float | None, notes: list[str]
) -> tuple[Spikes | None, Recording]:
    """The spikes that can be used, if there are any, and the counts to fit."""
    if isinstance(data, Spikes):
        preparation.require_few_populations(len(data.labels))
        spikes = preparation.first_part(data, data.duration + 1, notes)
        lead_in = 1.0 if burn_in is None else checks.non_negative("burn_in", burn_in)
        recording = spikes.bin(1e-3 if dt is None else dt, lead_in=lead_in)
    elif isinstance(data, Recording):
        preparation.require_few_populations(data.counts.shape[2])
        if dt is not None and not np.isclose(dt, data.dt):
            raise ValueError(
                f"dt is {dt:g} s, but the counts are in bins of {data.dt:g} s; omit it."
            )
        spikes, recording = None, preparation.counts_as_asked(data, own, None, None, None)
    else:
        raise ValueError(
            f"data is a {type(data).__name__}; give Spikes, as from mesolib.read_spikes(path), "
            "or a Recording."
        )
    return spikes, preparation.match_populations(recording, own, notes)


def _aligned(
    template: Model,
    train: Recording,
    generic: bool,
    latency: float | None,
    fit_gain: bool,
    notes: list[str],
) -> Model:
    """`template`, with the latency and the offset that the fitted part suggests."""
    if latency is None and generic:
        latency = planning.response_latency(train) or None
    if latency is not None:
        if checks.non_negative("latency", latency) >= train.duration:
            raise ValueError(f"latency is {latency:g} s, longer than the data; give it in seconds.")
        template = template.replace(latency=latency)
    if latency:
        notes.append(f"The model delays the stimulus by {latency * 1e3:g} ms, the latency.")
    if generic and fit_gain and (offset := planning.stimulus_offset(train)).any():
        template = template.replace(offset=offset)
        notes.append(f"The model takes the stimulus less its mean, {np.array2string(offset)}.")
    return template


def _without_stimulus(
    template: Model, best: Fit, options: dict[str, Any], notes: list[str]
) -> Model:
    """The same model, fitted afresh so that it can make the most of the spikes' own history."""
    free = [name for name in best.free if not name.startswith(("R[", "kernel["))]
    template = template.replace(R=0, channels=None)
    if not free:
        return template
    unstimulated = validation.changed(best.recording, current=None)
    rival = fit(template, unstimulated, free=free, starts=2, **options)
    if not rival.converged:
        notes.append("The fit without the stimulus did not converge, so it may score too low.")
    return rival.model
