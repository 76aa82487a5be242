"""What differs between ArviZ 0.x and 1.x. `make wheel-test` runs this with the newest too."""

import numpy as np
import pytest

import mesolib as ml
from mesolib.inference.sampling import diagnostics
from mesolib.inference.sampling.draws import az

pytestmark = pytest.mark.filterwarnings("ignore::mesolib.ConvergenceWarning")


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_k_is_the_shape_of_the_weights_upper_tail(shape):
    log_weights = -shape * np.log(np.random.default_rng(0).random(40_000))
    assert diagnostics.importance(log_weights).pareto_k == pytest.approx(shape, abs=0.15)


def test_the_effective_size_of_independent_draws_is_their_number():
    values = np.random.default_rng(0).normal(size=(4, 1000))
    assert diagnostics._effective_size(values) == pytest.approx(4000, rel=0.15)


@pytest.mark.parametrize("method", ["nuts", "gaussian"])
def test_draws_are_summarised_saved_and_turned_into_models(method, tmp_path):
    model = ml.two_population().replace(history=0.02)
    recording = ml.simulate_meso(model, ml.inputs.constant(0.25, duration=0.2), seed=0)
    fit = ml.fit(model, recording, free=["c"], starts=1, burn_in=0, seed=0)
    posterior = ml.sample(fit, method=method, draws=20, warmup=20, chains=2, jobs=1, seed=0)
    table = ml.posterior_table(posterior)
    summary = az.summary(posterior, round_to="none")
    np.testing.assert_allclose(summary["mean"], table.mean())
    (drawn,) = ml.posterior_models(fit, posterior, 1, seed=0)
    assert np.isclose(drawn.c[0], table["c[E]"]).any()
    posterior.to_netcdf(tmp_path / "draws.nc")
    loaded = az.from_netcdf(tmp_path / "draws.nc")
    assert ml.posterior_table(loaded).equals(table)
    assert loaded.posterior.attrs["method"] == method
