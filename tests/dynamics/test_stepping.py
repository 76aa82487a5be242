"""The stepping kernel against the exact sweep, which is itself held to the plain equations."""

import autograd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import (
    CONTINUOUS_FIELDS,
    as_two_pools,
    random_model,
    random_recording,
    seeds,
    small_network,
)

import mesolib as ml
from mesolib.dynamics.observations import Observations
from mesolib.dynamics.stepper import LANES, Stepper, lane_groups
from mesolib.inference.problem import Problem
from mesolib.kernels.cells import END, OLDEST, SPARES

NO_MERGING = 10**6


@given(seeds, st.sampled_from(["silent", "observed"]), st.sampled_from([1, 5, 9]))
def test_without_merging_each_lane_is_its_exact_model(seed, init, lanes):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    recording = random_recording(model, rng, 150, trials=2)
    models = [model.replace(c=model.c * (1 + i), tau_m=model.tau_m / (1 + i)) for i in range(lanes)]
    data = Observations(model, recording, burn_in=0.02, init=init)
    unmerged = [m.replace(age_resolution=NO_MERGING) for m in models]
    with ml.limit_threads(1):
        stepped = data.log_likelihoods(unmerged)
    with ml.limit_threads(2):
        assert np.array_equal(data.log_likelihoods(unmerged), stepped)
    np.testing.assert_allclose(stepped, [data.log_likelihood(m) for m in models], rtol=1e-11)


def test_merging_at_8_is_within_a_fifth_of_a_percent_in_nearly_all_random_models():
    errors = []
    for rng in np.random.default_rng(0).spawn(40):
        model = random_model(rng).replace(history=None)
        recording = random_recording(model, rng, 3000).window(1)
        exact, merged = (
            ml.expected_counts(model.replace(age_resolution=r), recording, init="observed")[0]
            for r in (None, 8)
        )
        errors += list(np.linalg.norm(merged - exact, axis=0) / np.linalg.norm(exact, axis=0))
    # The others fire in bursts, which empty a wide cell faster than it ages.
    assert np.quantile(errors, 0.95) < 2e-3
    assert np.median(errors) < 5e-4 and max(errors) < 1e-2


def test_the_error_of_merging_falls_with_the_resolution():
    model = ml.two_population()
    recording = ml.simulate_meso(model, ml.inputs.modulated_noise([0.25, 0.1], 3, seed=0), seed=0)
    exact = ml.expected_counts(model, recording)
    errors = [
        np.std(ml.expected_counts(model.replace(age_resolution=r), recording) / exact)
        for r in (1, 2, 4, 8, 16)
    ]
    assert (np.divide(errors[:-1], errors[1:]) > 2).all()


@settings(max_examples=60)
@given(st.integers(1, 700), st.integers(0, 40), st.integers(1, 12))
def test_the_cells_fit_their_slots_and_hold_each_cohort_once(K, k_ref, resolution):
    model = small_network(history=K * 1e-3, t_ref=k_ref * 1e-3, age_resolution=resolution)
    stepper, K = Stepper([model], 1e-3, "silent"), max(K, k_ref + 1)
    plan, slots = stepper._offsets.schedule, stepper._structure[stepper._offsets.structure.slots]
    for _ in range(300):
        stepper.run(np.zeros((3, 2)), np.ones((3, 2)))
        integers = stepper._schedules[0]
        marks = integers[plan.marks :]
        cells = integers[plan.order :][marks[OLDEST] : marks[END]]
        assert len(set(cells)) == len(cells) == slots - marks[SPARES] < slots + 1
        width, middle = integers[plan.width + cells], stepper.bin - integers[plan.born + cells] / 2
        oldest_ages = np.cumsum(width[::-1])[::-1]
        assert np.array_equal(middle, oldest_ages - (width - 1) / 2)
        assert oldest_ages[0] == K


@settings(max_examples=10)
@given(seeds, st.sampled_from([None, 3]), st.sampled_from(["silent", "stationary"]))
def test_a_sample_simulates_as_the_ordinary_model_of_its_pools(seed, resolution, init):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    model = model.replace(N_observed=rng.integers(1, model.N + 1), age_resolution=resolution)
    pooled, pools = as_two_pools(model)
    current = rng.normal(0.1, 0.3, (300, len(model.N)))
    sample = ml.simulate_meso(model, ml.Current(current, 1e-3), init=init, seed=seed)
    whole = ml.simulate_meso(pooled, ml.Current(current[:, pools], 1e-3), init=init, seed=seed)
    assert sample.counts.any()
    assert np.array_equal(sample.counts, whole.counts[..., : len(model.N)])
    assert np.array_equal(sample.sizes, model.N_observed)


def test_a_trial_does_not_depend_on_its_company_or_on_the_threads():
    model = small_network(N_observed=[50, 109], drive=[2, 1], tau_drive=0.1, age_resolution=4)
    current = ml.inputs.constant(0.2, 0.3)
    with ml.limit_threads(2):
        many = ml.simulate_meso(model, current, trials=13, seed=1).counts
    assert len(np.unique(many, axis=0)) == 13
    for trials in (1, 3, 9):
        assert np.array_equal(
            ml.simulate_meso(model, current, trials=trials, seed=1).counts, many[:trials]
        )


@given(st.integers(1, 100))
def test_lane_groups_hold_each_job_once(count):
    groups = lane_groups(count)
    assert [job for group in groups for job in group] == list(range(count))
    assert max(map(len, groups)) <= LANES


def test_the_drive_is_a_stationary_process_that_enters_as_a_current():
    model = small_network(drive=[[2, -1], [1, 3]], tau_drive=[0.005, 0.05])
    stepper = Stepper([model] * LANES, 1e-3, "silent", drawn="all").copy(50)
    generators = np.random.default_rng(0).spawn(LANES)
    stepper.draw_drive(generators)
    trace = stepper.run(np.zeros((60, 2)), through="xi", generators=generators)
    xi = trace[:, :, stepper.rows["xi"]]
    np.testing.assert_allclose(xi[:, [0, -1]].var(axis=(0, 3)), 1, atol=0.2)
    lagged = (xi[:, 5:] * xi[:, :-5]).mean(axis=(0, 1, 3)) / xi.var(axis=(0, 1, 3))
    np.testing.assert_allclose(lagged, np.exp(-0.005 / model.tau_drive), atol=0.04)

    counts = trace[0, :, stepper.rows["counts"], 3]
    told = ml.Recording(counts, 1e-3, xi[0, :, :, 3] @ model.drive.T / model.R)
    expected = ml.expected_counts(small_network(), told)[0]
    np.testing.assert_allclose(trace[0, :, :2, 3] * model.N, expected, rtol=1e-9)


def test_both_simulators_swing_alike_under_a_drive():
    model = small_network(w=0, J_theta=0, drive=[3, -3], tau_drive=0.05)
    current = ml.inputs.constant(0, 2)
    rates = [
        ml.metrics.activity(simulate(model, current, trials=12, seed=0), 0.05, start=0.2).rates
        for simulate in (ml.simulate_meso, ml.micro_ensemble)
    ]
    meso, micro = (np.log(each).reshape(-1, 2) for each in rates)
    np.testing.assert_allclose(micro.std(axis=0), meso.std(axis=0), rtol=0.15)
    np.testing.assert_allclose(micro.mean(axis=0), meso.mean(axis=0), atol=0.1)
    assert np.corrcoef(micro.T)[0, 1] < -0.8
    assert abs(np.corrcoef(rates[1][0, :, 0], rates[1][1, :, 0])[0, 1]) < 0.6


def gradient_of(model, recording, names):
    fields = {name: getattr(model, name) for name in names}
    return autograd.grad(
        lambda f: ml.log_likelihood(model.replace(**f), recording, init="observed")
    )(fields)


def test_the_gradient_from_lanes_is_that_of_the_adjoint():
    model = small_network(p=[[0, 1], [0.1, 0.2]], w=[[1, -0.5], [0, -2]])
    recording = random_recording(model, np.random.default_rng(0), 300)
    exact = gradient_of(model, recording, CONTINUOUS_FIELDS)
    stepped = gradient_of(model.replace(age_resolution=NO_MERGING), recording, CONTINUOUS_FIELDS)
    for name in CONTINUOUS_FIELDS:
        np.testing.assert_allclose(stepped[name], exact[name], rtol=2e-4, atol=1e-5, err_msg=name)


def test_the_filters_gradient_foretells_a_step():
    model = small_network(N_observed=[40, 10], drive=[2.0, 1.0], tau_drive=0.1, age_resolution=4)
    recording = random_recording(model, np.random.default_rng(0), 500)
    names = ["w", "tau_m", "tau_s", "delta_u", "u_r", "drive", "tau_drive"]
    for name, slope in gradient_of(model, recording, names).items():
        step = 1e-3 * np.where(name == "u_r", 1, getattr(model, name))
        up, down = (model.replace(**{name: getattr(model, name) + s}) for s in (step, -step))
        rise = np.subtract(*(ml.log_likelihood(m, recording, init="observed") for m in (up, down)))
        assert rise == pytest.approx(2 * np.sum(slope * step), rel=1e-3), name


@pytest.mark.parametrize("hidden", [{}, {"N_observed": [40, 109]}])
def test_the_expansion_in_stretches_is_the_sum_of_its_parts(hidden, monkeypatch):
    model = small_network(age_resolution=4, **hidden)
    recording = random_recording(model, np.random.default_rng(1), 400, trials=3)
    problem = Problem(model, recording, burn_in=0.1)
    point = problem.evaluate(problem.space.coordinates_of(model))
    whole = problem.expand(point)
    by_trial = problem.scores(point, 3)
    monkeypatch.setattr("mesolib.dynamics.observations._BINS_AT_ONCE", 37)
    monkeypatch.setattr("mesolib.inference.problem._MOST_KEPT_BINS", 200)
    pieces = problem.expand(point)
    np.testing.assert_allclose(pieces.information, whole.information, rtol=1e-9, atol=1e-9)
    for known in (None, whole, pieces):
        np.testing.assert_allclose(problem.scores(point, 3, known), by_trial, rtol=1e-8, atol=1e-9)
    np.testing.assert_array_equal(pieces.blocks[0].jacobian, whole.blocks[0].jacobian[:, ::5])

    steps = 1e-5 * np.eye(len(point.x))
    up, down = (
        [p.log_likelihood for p in problem.evaluate_many(point.x + s)] for s in (steps, -steps)
    )
    np.testing.assert_allclose(
        by_trial.sum(axis=0), np.subtract(up, down) / 2e-5, rtol=1e-3, atol=5e-3
    )


@pytest.mark.parametrize("fields", [{"age_resolution": 8}, {"N_observed": [40, 10]}])
def test_an_overflow_is_an_error(fields):
    model, huge = small_network(R=1e300, **fields), ml.Current(np.full(9, 1e300), 1e-3)
    with pytest.raises(ValueError, match="overflow"):
        ml.simulate_meso(model, huge)
    with pytest.raises(ValueError, match="overflow"):
        ml.log_likelihood(model, ml.Recording(np.zeros((9, 2)), 1e-3, huge))
