# %% [markdown]
# # Quickstart
#
# Can a model of whole populations be learnt from their spike counts alone, and will it predict
# what they do next? Here we simulate a network of 547 spiking neurons, throw away everything but
# the number of spikes that each population fires in each millisecond, fit a mesoscopic model to
# those counts, and test it on an input that it has never seen.
#
# The method is that of René, Longtin and Macke (2020), *Inference of a mesoscopic population model
# from population spike trains*. The notebooks after this one take each step slowly.

# %% tags=["parameters"]
duration = 20.0  # s of training data, the burn-in included
burn_in = 5.0  # s that set the model's state and are not scored
starts = 4  # random starts of the optimiser
trials = 20  # simulations of each model under the test input
seed = 0

# %%
import time

import numpy as np
import pandas as pd

import mesolib as ml
from mesolib import plots
from mesolib.notebook import publish, say, show_table

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## A network to learn from
#
# The network has an excitatory population, E, whose neurons adapt, and an inhibitory one, I. A
# `Model` holds its parameters. The same object describes both the network of single neurons (the
# *microscopic* model) and the equations for its populations (the *mesoscopic* model, or mesoGIF).

# %%
truth = ml.two_population()
truth

# %% [markdown]
# We drive both populations with a noisy 2 Hz sine wave, and simulate every neuron.

# %%
current = ml.inputs.modulated_noise([0.25, 0.1], duration=duration, seed=rng)
spikes = ml.simulate_micro(truth, current, seed=rng)
figure = plots.overview(spikes, start=duration - 2, stop=duration)
# %% [markdown]
# Single neurons (middle) fire irregularly, yet each population's *activity* (bottom), its spikes
# per neuron and second, follows the input (top). Counting the spikes in 1 ms bins gives a
# `Recording`. That, with the input, is all the data that the fit will see.

# %%
recording = spikes.bin(1e-3)
recording

# %% [markdown]
# ## Fit
#
# `fit` finds the most probable values of 14 parameters: the weights, the time constants, the
# escape noise and the adaptation. It takes the fixed parameters, such as the populations' sizes,
# from the model that we hand it. It never looks at that model's values of the free ones: each
# start begins at random.

# %%
began = time.perf_counter()
fit = ml.fit(truth, recording, burn_in=burn_in, starts=starts, seed=rng)
seconds = time.perf_counter() - began
print(fit)

# %%
summary = fit.summary(truth)
show_table(summary[["estimate", "standard_error", "truth", "unit", "constrained_by"]], digits=3)

# %% [markdown]
# The estimates are of the size of the network's own values, but may lie several standard errors
# from them. That is expected: the mesoscopic equations only approximate a network, and the fit
# finds the *effective* parameters that make up for it. What counts is whether they predict.
#
# ## Predict a new input
#
# The test input is a slow random drift, quite unlike the sine wave. We run the network and the
# fitted model on it many times each. The fitted model now runs freely, on its own spikes. The
# first 10 s are dropped, while both forget that they began in silence.

# %%
test_current = ml.inputs.ornstein_uhlenbeck([0.1, 0.05], duration=19, seed=rng)
network = ml.micro_ensemble(truth, test_current, trials=trials, seed=rng)
predicted = ml.simulate_meso(fit.model, test_current, trials=trials, seed=rng)
figure = plots.ensembles({"true network": network, "inferred model": predicted}, start=10, stop=14)
# %% [markdown]
# Lines are means over trials and bands one standard deviation. The model follows both.
#
# To put numbers on that, we take the correlation $\bar\rho$ between the mean activities, and the
# root-mean-square error (RMSE) between single trials. Since trials are noisy, no model reaches
# $\bar\rho = 1$ or an RMSE of 0. The yardstick is a second set of trials of the network itself.

# %%
network_again = ml.micro_ensemble(truth, test_current, trials=trials, seed=rng)
best = ml.metrics.compare(network, network_again, start=10)
ours = ml.metrics.compare(network, predicted, start=10)
show_table(
    pd.DataFrame(
        [[f"{score.averaged_rho:.3f}", f"{score.rmse:.2f}"] for score in (best, ours)],
        index=["the network itself", "inferred model"],
        columns=["correlation of the means", "RMSE (Hz)"],
    ),
    caption="Likeness to the network under the test input, in 10 ms bins",
)

# %% [markdown]
# ## Answer

# %% tags=["hide-input"]
say(
    f"From {duration - burn_in:g} s of counts, the fit took {seconds:.0f} s, and "
    f"{fit.agreeing_starts} of its {starts} starts found the same optimum. On a new input, the "
    f"fitted model's trials differ from the network's by **{ours.rmse.value:.2f} Hz**, where the "
    f"network's own trials differ from each other by **{best.rmse.value:.2f} Hz**."
)
publish(
    log_likelihood=fit.log_likelihood,
    agreeing_starts=fit.agreeing_starts,
    rmse=ours.rmse.value,
    rmse_true=best.rmse.value,
    fit_seconds=seconds,
)

# %% [markdown]
# The notebook checks its own claims: the fit converged, it explains the counts better than the
# network's own parameters do, and it predicts nearly as well as the network itself.

# %%
assert fit.converged
assert fit.log_likelihood > ml.log_likelihood(truth, recording, burn_in=burn_in, init=fit.init)
assert ours.rmse.value < 1.1 * best.rmse.value
assert ours.averaged_rho.value > best.averaged_rho.value - 0.1

# %% [markdown]
# To see how it works, go on to [the microscopic model](01_microscopic.ipynb). To fit your own
# spikes, go to [your data](09_your_data.ipynb).
