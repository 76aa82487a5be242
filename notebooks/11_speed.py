# %% [markdown]
# # Speed
#
# How fast is mesolib beside NEST, and how does its cost grow? A fit takes hundreds of likelihood
# evaluations and a posterior tens of thousands, so their price decides which questions we can
# afford to ask. NEST is the natural yardstick: it is written in C++, and it has both the
# mesoscopic model (`gif_pop_psc_exp`) and its neurons (`gif_psc_exp`).
#
# Timings mean something only on a machine that is doing nothing else. The targets below are set
# for 20 s of data; shorter recordings pay more for Python's fixed costs.

# %% tags=["parameters"]
duration = 4.0  # s of data in the comparison with NEST
repeats = 2  # each time is the best of this many, after a warm-up
map_starts = 1  # starts whose median time is reported
four_populations = False  # also fit 36 parameters, and simulate that network at full size
growth = 10  # each scaling curve spans this factor
long_duration = 20.0  # s of data in the memory test
size_factor = 10  # how many times more neurons the large network has
cold_start = False  # also time the compilation, from an empty cache
seed = 0

# %%
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import autograd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from llvmlite.binding import get_host_cpu_name

import mesolib as ml
from mesolib import plots
from mesolib.kernels.exponential import bare_exponentials
from mesolib.kernels.lanes import aligned_zeros
from mesolib.notebook import publish, say, show_table
from mesolib.simulation import nest_peer
from mesolib.support.parallel import available_threads

plots.use_style()
rng = np.random.default_rng(seed)
cores = available_threads()
processor = f"{platform.machine()}, {get_host_cpu_name()}"
try:
    nest = nest_peer.import_nest()
    say(f"This run has {cores} core(s) ({processor}) and NEST {nest.__version__}.")
except ImportError:
    nest = None
    say(
        f"This run has {cores} core(s) ({processor}). **NEST is not installed**, so mesolib is "
        "timed alone. To compare them: `python -m pip install nest-simulator`."
    )

# %% [markdown]
# ## Beside NEST
#
# Both sides get the same model, input and duration, and the microscopic networks have the very
# same connections. For NEST we count only its `Simulate` call, and keep its better time from one
# thread or from all. For mesolib we count the whole public call, with its checks and set-up.


# %%
def seconds_of(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_time(work, threads=cores, repeats=3 * repeats):
    with ml.limit_threads(threads):
        work()
        return min(seconds_of(work) for _ in range(repeats))


def nest_time(network, model, current):
    """NEST's best time, and the threads that gave it."""
    if nest is None:
        return np.nan, np.nan
    return min(
        (seconds_of(network(model, current, threads=threads).simulate), threads)
        for threads in {1, cores}
        for _ in range(repeats)
    )


def gradient_of(model, recording, **options):
    """A function that gives the log-likelihood and its gradient in all of the paper's fields."""
    names = ["w", "tau_m", "tau_s", "c", "delta_u", "J_theta", "tau_theta"]
    both = autograd.value_and_grad(
        lambda fields: ml.log_likelihood(model.replace(**fields), recording, **options)
    )
    return lambda: both({name: getattr(model, name) for name in names})


# %%
model = ml.two_population()
current = ml.inputs.modulated_noise([0.25, 0.1], duration, seed=rng)
recording = ml.simulate_micro(model, current, seed=rng).bin(1e-3)
burn_in = duration / 2

nest_run, meso_threads = nest_time(nest_peer.MesoscopicNetwork, model, current)
nest_network, micro_threads = nest_time(nest_peer.MicroscopicNetwork, model, current)

# %%
tasks = {  # the work, NEST's time for it, and our target for the ratio
    "log-likelihood": (lambda: ml.log_likelihood(model, recording, burn_in=burn_in), nest_run, 8),
    "log-likelihood and gradient": (gradient_of(model, recording, burn_in=burn_in), nest_run, 3),
    "simulate_meso, 1 trial": (lambda: ml.simulate_meso(model, current), nest_run, 4),
    "simulate_meso, 32 trials": (
        lambda: ml.simulate_meso(model, current, trials=32),
        32 * nest_run,
        7,
    ),
    "simulate_micro": (lambda: ml.simulate_micro(model, current), nest_network, 20),
}
race = pd.DataFrame(
    [
        [1e3 * best_time(work, 1), 1e3 * best_time(work), 1e3 * theirs, target]
        for work, theirs, target in tasks.values()
    ],
    index=list(tasks),
    columns=["1 thread (ms)", "all threads (ms)", "NEST (ms)", "target"],
)
race.insert(3, "times faster", race["NEST (ms)"] / race["all threads (ms)"])
caption = f"Two populations, {duration:g} s. mesolib had {cores} thread(s)."
if nest:
    caption += (
        f" NEST did best with {meso_threads} for its mesoscopic model and {micro_threads} for its"
        " network; for 32 trials its time is that of 32 runs."
    )
show_table(race if nest else race.iloc[:, :2], caption=caption, digits=3)

# %% [markdown]
# NEST has no likelihood, so the first two rows stand beside one *NEST run*: its mesoscopic
# simulation of the same duration, which does the same arithmetic. A single simulation steps
# through time, and so has no use for a second thread. Trials are shared out among threads.
#
# The likelihood is quicker than our own simulation because the counts are known. Nothing feeds
# back, so the kernel can take 32 bins through all ages together, in the processor's vector
# registers, and two threads can take half of the recording each.
#
# ## One start to the MAP
#
# What a user waits for is a fit. We time whole calls of `fit` with one start, standard errors
# included, on microscopic data whose first half is burn-in.


# %%
def map_cost(model, amplitudes, target):
    current = ml.inputs.modulated_noise(amplitudes, duration, seed=rng)
    data = ml.simulate_micro(model, current, seed=rng).bin(1e-3)
    times, fits = [], []
    for _ in range(map_starts):
        began = time.perf_counter()
        fits.append(ml.fit(model, data, burn_in=burn_in, starts=1, seed=rng))
        times.append(time.perf_counter() - began)
    run, _ = nest_time(nest_peer.MesoscopicNetwork, model, current)
    return {
        "parameters": len(fits[0].free),
        "converged": sum(fit.converged for fit in fits),
        "iterations": np.median([fit.starts[0].iterations[-1] for fit in fits]),
        "time (s)": np.median(times),
        "NEST runs": np.median(times) / run,
        "target": target,
    }


costs = [map_cost(model, [0.25, 0.1], 15)]
if four_populations:
    costs.append(map_cost(ml.four_population(), [0, 0, 0.25, 0.1], 40))
costs = pd.DataFrame(costs).set_index("parameters")
show_table(costs, caption=f"Medians of {map_starts} start(s), on {cores} thread(s)", digits=3)

# %% [markdown]
# ## How the cost grows
#
# The mesoscopic model updates one *cell* for each bin and each age that it tracks. Its cost should
# therefore be proportional to the duration, to the number of populations and to the history $K$,
# and should not depend on the number of neurons. The microscopic cost should grow with the
# neurons, and faster than the number of populations, since each neuron keeps a synaptic current for
# each of them. We vary one at a time, on one thread, with a chain of identical adapting
# populations. Each neuron keeps the same number of inputs, so that the rates stay the same. A point
# is the best of only a few runs, so on a shared machine it can be off by a third.


# %%
def scaling_times(seconds=duration, populations=2, history=0.693, neurons=400):
    own = {name: getattr(model, name)[0] for name in ["R", "u_rest", "u_th", "u_r", "t_ref", "c"]}
    chain = ml.Model(
        N=[neurons] * populations,
        p=np.eye(populations, k=-1) * 20 / neurons,
        history=history,
        **dict.fromkeys(["w", "J_theta", "tau_theta"], 1),
        **{"delay": 1e-3, "tau_m": 0.01, "tau_s": 0.003, "delta_u": 5},
        **own,
    )
    drive = ml.inputs.constant(0.1, seconds)
    data = ml.simulate_meso(chain, drive, seed=rng)
    works = {
        "likelihood": lambda: ml.log_likelihood(chain, data),
        "with gradient": gradient_of(chain, data),
        "simulate_meso": lambda: ml.simulate_meso(chain, drive),
        "simulate_micro": lambda: ml.simulate_micro(chain, drive),
    }
    return {name: best_time(work, 1, repeats) for name, work in works.items()}


factors = np.geomspace(1, growth, 1 + round(2 * np.log10(growth)))
sweeps = {
    "duration (s)": ("seconds", long_duration / growth * factors),
    "populations": ("populations", [1, 2, 4, 8, 16][: len(factors)]),
    "history (s)": ("history", 0.1 * factors),
    "neurons in each population": ("neurons", np.round(100 * factors)),
}
curves = {
    label: pd.DataFrame([scaling_times(**{name: value}) for value in values], index=values)
    for label, (name, values) in sweeps.items()
}

# %% tags=["hide-input"]
figure, axes = plt.subplots(2, 2, figsize=(plots.WIDTH, 5.6), sharey=True)
for ax, (label, curve) in zip(axes.flat, curves.items(), strict=True):
    styles = zip(curve, ["inferred", "other", "theory", "true"], "osD^", strict=True)
    for name, colour, marker in styles:
        ax.loglog(curve[name], marker=marker, ms=4, color=plots.MODEL_COLOURS[colour], label=name)
    slope_one = curve.index / curve.index[0] * curve["likelihood"].iloc[0] / 2
    ax.loglog(curve.index, slope_one, ":", color="grey", label="proportional")
    ax.set_xticks(
        curve.index, [f"{value:.3g}" if value < 100 else f"{value:.0f}" for value in curve.index]
    )
    ax.set_xticks([], minor=True)
    ax.set(xlabel=label)
for ax in axes[:, 0]:
    ax.set(ylabel="time on one thread (s)")
legend = figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5)

# %%
by_duration = curves["duration (s)"]
tenfold = by_duration.iloc[-1] / by_duration.iloc[-3]
say(
    f"Ten times the recording, from {by_duration.index[-3]:.3g} to {by_duration.index[-1]:.3g} s, "
    f"costs {tenfold['likelihood']:.1f} times as much for the likelihood and "
    f"{tenfold['with gradient']:.1f} times with its gradient; the target is at most 13. Where a "
    "curve starts out flatter than the dotted line, Python's fixed cost still shows."
)

# %% [markdown]
# ## How far is the limit?
#
# Every cell needs two exponentials, one for the hazard $\lambda$ and one for the firing
# probability $P = 1 - e^{-\lambda \Delta t}$. A method that computes both in each cell cannot
# be faster than those alone, so we time them alone: ours, on values that stay in the cache, and
# NumPy's for comparison.

# %%
cells = recording.counts.shape[1] * model.history_bins(1e-3).sum()
log_hazard, hazard, probability = (aligned_zeros(1024) for _ in range(3))
log_hazard += rng.normal(-5, 0.3, 1024)


def numpy_exponentials():
    for _ in range(1000):
        np.expm1(np.negative(np.exp(log_hazard, out=hazard), out=hazard), out=probability)


def our_exponentials():
    bare_exponentials(log_hazard, hazard, probability, 1000)


per_cell = {
    "two exponentials, ours": best_time(our_exponentials) / 1_024_000,
    "two exponentials, NumPy's": best_time(numpy_exponentials) / 1_024_000,
    **(race["1 thread (ms)"].iloc[:3] / 1e3 / cells),
    "a NEST run": nest_run / cells,
}
per_cell = 1e9 * pd.Series(per_cell).dropna()

figure, ax = plt.subplots(figsize=(plots.WIDTH, 2.4))
colours = ["#BBBBBB"] * 2 + [plots.MODEL_COLOURS["inferred"]] * 3 + [plots.MODEL_COLOURS["true"]]
ax.bar_label(ax.barh(per_cell.index, per_cell, color=colours), fmt="%.2f", padding=3)
ax.set(xlabel="nanoseconds for each (bin, age) cell; mesolib on one thread")
ax.margins(x=0.08)
ax.invert_yaxis()

# %% [markdown]
# ## Memory, and the wait for the first result
#
# These need a process of their own, so that nothing above counts. Each script reports the time of
# its work, imports excluded, and the peak memory of the whole process.

# %% tags=["hide-input"]
SCRIPT = """
import json, resource, sys, time
from pathlib import Path
import autograd, numpy as np, mesolib as ml
{setup}
began = time.perf_counter()
{work}
seconds = time.perf_counter() - began
status = Path("/proc/self/status")
if status.exists():  # Linux's rusage would count the notebook that started us
    peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, peak / 1e9]))
"""


def in_fresh_process(work, setup="", **environment):
    """Seconds and peak gigabytes."""
    command = [sys.executable, "-c", SCRIPT.format(setup=setup, work=work)]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


# %%
long_recording = f"""
model = ml.two_population()
data = ml.simulate_meso(model, ml.inputs.constant(0.1, {long_duration}, dt=1e-3), seed=0)
names = ["w", "tau_m", "tau_s", "c", "delta_u", "J_theta", "tau_theta"]
gradient = autograd.grad(lambda fields: ml.log_likelihood(model.replace(**fields), data))
"""
work = "gradient({name: getattr(model, name) for name in names})"
memory = {f"gradient on {long_duration:g} s": [*in_fresh_process(work, long_recording), 1]}

for preset in [ml.two_population, ml.four_population][: 1 + four_populations]:
    large_network = f"""
small = ml.{preset.__name__}()
model = small.replace(N=small.N * {size_factor}, w=small.w / np.sqrt({size_factor}))
"""
    work = "ml.simulate_micro(model, ml.inputs.constant(0.1, 1.0), seed=0)"
    name = f"1 s of {size_factor * preset().N.sum():,} neurons in {len(preset().N)} populations"
    memory[name] = [*in_fresh_process(work, large_network), 4]

memory = pd.DataFrame(memory, index=["time (s)", "peak memory (GB)", "target (GB)"]).T
show_table(memory, digits=3, caption="A network's time includes drawing its connections")

# %% [markdown]
# Numba compiles each kernel when it is first used, and keeps the machine code on disk: beside the
# package, or in the user's cache folder if the package's is read-only. The script below uses
# every kernel once. This time we count the whole process, with Python's start and all imports.

# %%
EVERY_KERNEL = """
model, current = ml.two_population(), ml.inputs.constant(0.1, 0.1)
ml.simulate_micro(model, current)
data = ml.simulate_meso(model, current)
autograd.grad(lambda w: ml.log_likelihood(model.replace(w=w), data, init="observed"))(model.w)
"""


def wait(**environment):
    return seconds_of(lambda: in_fresh_process(EVERY_KERNEL, **environment))


waits = {"from the cache": [min(wait() for _ in range(repeats)), 3]}
if cold_start:
    with tempfile.TemporaryDirectory() as empty:
        waits["compiling, once"] = [wait(NUMBA_CACHE_DIR=empty), 30]
        assert any(Path(empty).iterdir())
waits = pd.DataFrame(waits, index=["wait (s)", "target (s)"]).T
show_table(waits, digits=3)

# %% [markdown]
# ## Answer

# %% tags=["hide-input"]
ratio = race["times faster"]
ours = race["all threads (ms)"]
answer = (
    f"The likelihood of {duration:g} s takes **{ours.iloc[0]:.1f} ms**, or {ours.iloc[1]:.0f} ms "
    f"with its gradient, and one start reaches the MAP of 14 parameters in "
    f"{costs['time (s)'].iloc[0]:.1f} s. On one thread, a cell costs "
    f"{per_cell['log-likelihood'] / per_cell.iloc[0]:.1f} times its two bare exponentials."
)
missed = [
    *race.index[ratio < race["target"]],
    *(f"the MAP of {n} parameters" for n in costs.index[costs["NEST runs"] > costs["target"]]),
    *(f"the growth of the cost ({name})" for name in tenfold.index[tenfold > 13]),
    *(f"the wait ({name})" for name in waits.index[waits["wait (s)"] > waits["target (s)"]]),
]
if nest:
    answer += (
        f" Beside NEST, the likelihood is **{ratio.iloc[0]:.1f} times** faster, or "
        f"{ratio.iloc[1]:.1f} times with the gradient; the mesoscopic simulator "
        f"{ratio.iloc[2]:.1f} times, or {ratio.iloc[3]:.1f} for 32 trials; and the microscopic one "
        f"**{ratio.iloc[4]:.0f} times**."
    )
verdict = f"missed these targets: {'; '.join(missed)}" if missed else "met every target it measured"
say(f"{answer}\n\nThis run {verdict}.")
publish(milliseconds=ours, times_faster=ratio, map_seconds=costs["time (s)"])

# %% [markdown]
# Times depend on the machine and on what else it is doing, so none is asserted. What must hold
# anywhere is that the speed costs no accuracy and little memory: threads change no digit, and
# NEST, given the same counts, expects what we expect.

# %%
with ml.limit_threads(1):
    one_thread = ml.expected_counts(model, recording)
with ml.limit_threads(2):
    assert np.array_equal(ml.expected_counts(model, recording), one_thread)
assert (memory["peak memory (GB)"] < memory["target (GB)"]).all()
assert (costs["converged"] == map_starts).all()
if nest:
    network = nest_peer.MesoscopicNetwork(model, ml.inputs.constant(0.1, 12))
    network.simulate()
    expected = ml.expected_counts(model, network.recording())[0]
    # NEST begins in another state, and shortens 1 − exp(−x) to x where x is below 0.01.
    assert np.allclose(expected[10_000:], network.expected_counts()[10_000:], rtol=0.01, atol=0)
