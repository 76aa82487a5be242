"""Adam on consecutive mini-batches, against whole-recording gradients and Fisher scoring."""

from itertools import islice, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mesolib as ml
from mesolib.dynamics.initial import NoStationaryState
from mesolib.inference.fitting import adam
from mesolib.inference.problem import Problem

TRUTH = ml.two_population().replace(history=0.05)
LONE = ml.Model(
    **{"N": 300, "R": 19, "u_rest": 20, "u_th": 15, "u_r": 0, "t_ref": 0.002, "p": 0.1},
    **{"delay": 0.001, "w": -1, "tau_m": 0.01, "tau_s": 0.005, "c": 10, "delta_u": 5},
    **{"J_theta": 0, "tau_theta": 1},
)
unconverged = pytest.mark.filterwarnings("ignore::mesolib.ConvergenceWarning")


def simulate(model, durations, lead_in=0.0, scale=1.0):
    """Trials of different lengths, each under its own current."""
    currents = [
        ml.inputs.ornstein_uhlenbeck(0, duration, tau=0.05, sigma=0.2 * scale, seed=i)
        for i, duration in enumerate(durations)
    ]
    counts = [ml.simulate_meso(model, c, seed=i).counts[0] for i, c in enumerate(currents)]
    return ml.Recording(counts, 1e-3, currents, lead_in=lead_in)


def blank_trial(first, end):
    return adam.Trial(np.zeros((1, 1, end)), np.zeros((1, 1, end)), first)


def likelihood_gradient(problem, x):
    """By central differences of the whole recording's log-likelihood."""
    nudges = 1e-5 * np.eye(len(x))
    above, below = ([problem.evaluate(x + s * n).log_likelihood for n in nudges] for s in (1, -1))
    return (np.array(above) - below) / 2e-5


def gradient_after_one_sweep(problem, x, batch):
    _, states = adam.batch_gradient(problem, x, adam.MiniBatch(batch.trial, 0, 0, batch.start))
    return adam.batch_gradient(problem, x, batch, states)[0]


@given(
    first=st.integers(0, 300),
    scored=st.integers(1, 500),
    batch=st.floats(1e-5, 1),
    burn_in=st.floats(0, 0.2),
    jitter=st.floats(0, 2),
    seed=st.integers(0, 99),
)
def test_batches_follow_one_another_within_the_scored_bins(
    first, scored, batch, burn_in, jitter, seed
):
    options = ml.Adam(batch=batch, batch_burn_in=burn_in, jitter=jitter)
    trial = blank_trial(first, first + scored)
    batches = list(adam.one_pass(trial, options, 1e-3, np.random.default_rng(seed)))
    assert not batches or batches[0].start == 0
    for b in batches:
        assert 0 <= b.start <= b.first < b.stop <= first + scored
        assert b.first >= first
        assert b.stop - b.first <= max(1e3 * batch + 0.5, 1)
    for before, after in pairwise(batches):
        assert after.start == before.stop
        assert -0.5 <= after.first - after.start - 1e3 * burn_in <= 1e3 * burn_in * jitter + 0.501


@pytest.mark.parametrize("batch", [0.02, 0.07, 5.0])
def test_all_bins_are_scored_equally_often(batch):
    options, rng = ml.Adam(batch=batch, batch_burn_in=0.03), np.random.default_rng(0)
    times_scored, burn_ins = np.zeros(200), set()
    for _ in range(4000):
        for b in adam.one_pass(blank_trial(50, 200), options, 1e-3, rng):
            times_scored[b.first : b.stop] += 1
            burn_ins |= {b.first - b.start} if b.start else set()
    assert not times_scored[:50].any()
    np.testing.assert_allclose(times_scored[50:], times_scored[50:].mean(), rtol=0.08)
    assert burn_ins == {30, 31, 32, 33}


@pytest.mark.parametrize("init", ["silent", "observed", "stationary"])
def test_batches_that_span_their_trials_give_the_exact_gradient(init):
    recording = simulate(TRUTH, [0.3, 0.27, 0.12, 0.04], lead_in=[0.1, 0, 0.02, 0])
    problem = Problem(
        TRUTH, recording, free=["w[I,E]", "tau_m", "J_theta"], burn_in=0.05, init=init
    )
    x = problem.space.coordinates_of(TRUTH)
    trials = adam.trials_of(problem.data)
    assert len(trials) == 3
    batches = [adam.MiniBatch(t, 0, t.first, t.counts.shape[2]) for t in trials]
    total = sum(adam.batch_gradient(problem, x, batch)[0] for batch in batches)
    np.testing.assert_allclose(total, likelihood_gradient(problem, x), rtol=1e-5)


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(1, 299), min_size=2, max_size=4, unique=True).map(sorted))
def test_the_carried_state_is_that_of_one_long_sweep(cuts):
    problem = Problem(TRUTH, simulate(TRUTH, [0.3]))
    x, (trial,) = problem.space.coordinates_of(TRUTH), adam.trials_of(problem.data)
    states = None
    for start, stop in pairwise([0, *cuts, 300]):
        batch = adam.MiniBatch(trial, start, start, stop)
        carried, states = adam.batch_gradient(problem, x, batch, states)
    np.testing.assert_allclose(carried, gradient_after_one_sweep(problem, x, batch), 1e-8, 1e-10)


def test_a_burn_in_removes_the_bias_of_the_truncated_gradient():
    problem = Problem(LONE, simulate(LONE, [1.0]), free=["w", "c", "tau_m"], burn_in=0.5)
    x, (trial,) = problem.space.coordinates_of(LONE), adam.trials_of(problem.data)

    def bias(burn_in):
        batches = [adam.MiniBatch(trial, k - burn_in, k, k + 100) for k in range(500, 1000, 100)]
        total = sum(gradient_after_one_sweep(problem, x, batch) for batch in batches)
        return np.abs(total - likelihood_gradient(problem, x)).max()

    assert bias(300) < bias(100) < bias(0)
    assert bias(300) < bias(0) / 100


@pytest.mark.parametrize("init", ["silent", "observed"])
def test_the_errors_of_truncation_average_out_when_adaptation_outlasts_the_burn_in(init):
    model = LONE.replace(J_theta=1, tau_theta=0.5, history=0.05)
    free = ["c", "J_theta", "tau_theta"]
    problem = Problem(model, simulate(model, [4.0]), free=free, burn_in=2, init=init)
    x, (trial,) = problem.space.coordinates_of(model), adam.trials_of(problem.data)
    options, rng = ml.Adam(batch=10, batch_burn_in=0.05), np.random.default_rng(0)
    errors = np.zeros((60, 3))
    for error in errors:
        states = None
        for batch in adam.one_pass(trial, options, 1e-3, rng):
            truncated, states = adam.batch_gradient(problem, x, batch, states)
            error += truncated - adam.batch_gradient(problem, x, batch._replace(start=0))[0]
    assert abs(errors[:, 2].mean()) < 3 * errors[:, 2].std() / np.sqrt(len(errors))


@given(gradients=st.lists(st.tuples(*[st.floats(-1e4, 1e4)] * 3), min_size=1, max_size=8))
def test_a_step_is_the_ratio_of_weighted_means_of_clipped_gradients(gradients):
    moments = adam._Moments(ml.Adam())
    for gradient in gradients:
        step = moments.step(np.array(gradient))
    clipped = np.array([np.divide(g, max(1, max(map(abs, g)) / 100)) for g in gradients])
    ages = np.arange(len(gradients))[::-1]
    mean = np.average(clipped, axis=0, weights=0.9**ages)
    size = np.sqrt(np.average(clipped**2, axis=0, weights=0.999**ages))
    np.testing.assert_allclose(step, 0.01 * mean / (size + 1e-8), atol=1e-12)


def test_the_learning_rate_can_fall():
    moments = adam._Moments(ml.Adam(learning_rate=0.2, halved_after=10, clip=None))
    steps = np.array([moments.step(np.array([-500.0]))[0] for _ in range(31)])
    np.testing.assert_allclose(steps[[0, 10, 30]], [-0.2, -0.1, -0.05])


@pytest.mark.parametrize(
    ("durations", "free", "priors", "scale"),
    [
        ([2.0], ["c", "tau_m"], None, 1.0),
        ([0.6, 0.55, 0.3, 0.15], ["c", "R"], None, 1e-3),  # R's coordinate is 1,000 times larger
        ([1.0], ["c"], {"c": ml.priors.Log10Normal(1.1, 0.005)}, 1.0),  # as strong as the data
    ],
)
def test_it_reaches_the_optimum_that_scoring_finds(durations, free, priors, scale):
    model = LONE.replace(R=19 / scale)
    recording = simulate(model, durations, scale=scale)
    shared = {"free": free, "priors": priors, "burn_in": 0.1, "starts": 1, "seed": 1}
    method = ml.Adam(batch=0.4, batch_burn_in=0.05, learning_rate=0.03)
    best = ml.fit(model, recording, **shared)
    fit = ml.fit(model, recording, method=method, max_iterations=800, **shared)
    assert fit.converged
    assert fit.method == "adam"
    (start,) = fit.starts
    assert start.log_posterior[0] < best.log_posterior - 10
    assert -0.01 < best.log_posterior - fit.log_posterior < 0.6
    assert start.log_posterior[-1] == pytest.approx(fit.log_posterior)
    assert len(start.path) == len(start.iterations) < start.iterations[-1] / 10


@pytest.mark.parametrize("start_from", ["plausible", "priors"])
def test_it_warns_when_it_stops_short(start_from):
    options = {"method": "adam", "max_iterations": 7, "starts": 1, "seed": 0}
    with pytest.warns(ml.ConvergenceWarning, match="after 7 iterations"):
        fit = ml.fit(TRUTH, simulate(TRUTH, [0.5]), start_from=start_from, **options)
    assert not fit.converged
    assert fit.starts[0].iterations.tolist() == [0, 7]
    assert np.isfinite(fit.starts[0].path).all()


@unconverged
def test_averaging_removes_scatter_and_leaves_the_iterates_alone():
    def heights(average):
        method = ml.Adam(batch=0.1, batch_burn_in=0.02, learning_rate=0.5, average=average)
        options = {"free": ["c", "R"], "max_iterations": 140, "starts": 1, "seed": 0}
        return ml.fit(LONE, simulate(LONE, [2.0]), method=method, **options).starts[0].log_posterior

    gains = np.array([a - b for a, b in zip(heights(True), heights(False), strict=False)])
    assert gains.min() >= 0
    assert gains[-3:].mean() > 1


@unconverged
def test_the_result_does_not_depend_on_the_workers():
    options = {"free": "c", "method": "adam", "max_iterations": 5, "starts": 2, "seed": 3}
    one, two = (ml.fit(LONE, simulate(LONE, [0.3, 0.2]), jobs=jobs, **options) for jobs in (1, 2))
    for first, second in zip(one.starts, two.starts, strict=True):
        np.testing.assert_allclose(first.path, second.path, rtol=1e-12)
    assert one.starts[0].path[0] != one.starts[1].path[0]


def test_steps_stay_within_the_priors_and_spare_the_other_coordinates():
    priors = {"w": ml.priors.Gamma(1, 1)}  # the data pull w below 0
    problem = Problem(LONE, simulate(LONE, [0.3]), free=["w", "c"], priors=priors)
    x = problem.space.coordinates_of(LONE.replace(w=0.01, c=100))
    steps = adam.iterates_from(problem, x, ml.Adam(learning_rate=0.1), np.random.default_rng(0))
    path = np.array(list(islice(steps, 10)))
    assert all(map(problem.space.contains, path))
    assert path[-1, 1] < x[1] - 0.5


@pytest.mark.parametrize("fault", [NoStationaryState, FloatingPointError])
def test_it_steps_back_from_where_the_model_fails(fault, monkeypatch):
    problem = Problem(LONE, simulate(LONE, [0.3]), free="c")
    sound = adam.batch_gradient

    def failing_above_2_hz(problem, x, batch, states):
        if x[0] > np.log(2):
            raise fault
        return sound(problem, x, batch, states)

    monkeypatch.setattr(adam, "batch_gradient", failing_above_2_hz)
    start, options = problem.evaluate(np.zeros(1)), ml.Adam(learning_rate=0.2)
    record = adam.climb(problem, start, np.random.default_rng(0), options, 30)
    assert not record.converged
    assert 1.5 < np.exp(record.x[-1, 0]) < 2.5


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("batch", 0),
        ("batch", "1 s"),
        ("batch_burn_in", -1),
        ("jitter", np.nan),
        ("learning_rate", -0.01),
        ("clip", 0),
        ("halved_after", 0),
        ("beta_1", 1),
        ("beta_2", -0.1),
        ("average", "no"),
    ],
)
def test_bad_settings_are_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"{name} is .*give"):
        ml.Adam(**{name: value})


def test_an_unknown_method_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'adam'"):
        ml.fit(LONE, simulate(LONE, [0.1]), method="Adam")
