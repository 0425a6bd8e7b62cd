import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import chi2, kstest

from ltvid import Trajectory, validate
from ltvid.analysis.validation import residual_tests
from ltvid.plants import LinearPlant, random_plant
from tests.analysis.stand_ins import Observer


def checks_of(residual, inputs, lags=10):
    found = residual_tests(np.atleast_2d(residual), np.atleast_2d(inputs), lags)
    return {name: np.squeeze(values) for name, (_, values) in found.items()}


def test_the_true_plant_passes_and_is_not_changed():
    plant = random_plant(order=3, inputs=2, outputs=2, noise=0.05, seed=0)
    data, model = plant.simulate(400), Observer(plant, warm_up=0)
    checks = validate(model, data)
    assert_allclose(checks["free_run"][30:], data.true_outputs.T[30:], atol=1e-12)
    assert_allclose(checks["residual"][30:], (data.outputs - data.true_outputs).T[30:], atol=1e-12)
    assert_allclose(checks["free_run_fit"], 95, atol=1.5)
    assert checks["whiteness_pvalue"].min() > 0.01
    assert checks["independence_pvalue"].min() > 0.01
    assert (model.samples, model.restarts) == (0, [])


def test_a_wrong_gain_shows_at_its_input_and_lag():
    data = LinearPlant(0.0, [[1.0, 1.0]], 1, noise=0.1, seed=0).simulate(400)
    checks = validate(Observer(LinearPlant(0.0, [[1.0, 0.8]], 1), warm_up=0), data).squeeze()
    assert checks["independence_pvalue"][0] > 0.01 > 1e-9 > checks["independence_pvalue"][1]
    assert checks["input_correlation"][:, 1].idxmax() == 1


def test_the_free_run_ignores_later_outputs_and_starts_again_at_breaks():
    plant = LinearPlant(0.5, 1, 1, seed=0)
    true = Trajectory.join([plant.simulate(100), plant.simulate(5), plant.simulate(100)])
    data = true[:]
    data.outputs[0, 60:100] += 3
    free_run = validate(Observer(plant, gain=0.5, warm_up=0), data)["free_run"].values[:, 0]
    scored = np.r_[30:100, 135:205]
    assert_allclose(free_run[scored], true.outputs[0, scored], atol=1e-12)
    assert np.isnan(np.delete(free_run, scored)).all()


def test_whiteness_is_the_ljung_box_test():
    residual = lfilter([1, 0.2], 1, np.random.default_rng(0).standard_normal(200))
    e = residual - residual.mean()
    statistic = 200 * 202 * sum((e[k:] @ e[:-k] / (e @ e)) ** 2 / (200 - k) for k in range(1, 11))
    assert_allclose(checks_of(residual, e)["whiteness_pvalue"], chi2.sf(statistic, 10))


@pytest.mark.parametrize("pole", [0.0, 0.95])
def test_p_values_of_a_sound_model_are_uniform_even_with_slow_inputs_and_gaps(pole):
    random = np.random.default_rng(0)
    found = []
    for _ in range(200):
        residual, drive = random.standard_normal((2, 400))
        residual[100:130] = np.nan
        found.append(checks_of(residual, lfilter([1], [1, -pole], drive)))
    for name in ("whiteness_pvalue", "independence_pvalue"):
        assert kstest([each[name] for each in found], "uniform").pvalue > 0.001
    inside = [np.abs(each["input_correlation"]) < each["input_correlation_bound"] for each in found]
    assert 0.92 < np.mean(inside) < 0.98


def test_missing_constant_and_absent_inputs():
    plant = LinearPlant(0.5, [[1.0, 1.0]], 1, noise=0.1, seed=0)
    data = plant.simulate([np.random.default_rng(1).standard_normal(200), np.ones(200)])
    data.inputs[0, 100] = data.outputs[0, 150] = np.nan
    checks = validate(Observer(plant, warm_up=0), data).squeeze()
    assert checks["free_run_fit"] > 70
    assert checks["independence_pvalue"].isnull().values.tolist() == [False, True]
    alone = LinearPlant(0.9, None, 1, process_noise=1, seed=0)
    checks = validate(Observer(alone, gain=0.9, warm_up=0), alone.simulate(200))
    assert checks["whiteness_pvalue"] > 0.01
    assert checks.sizes["input"] == 0


def test_errors_say_what_to_do():
    plant = LinearPlant(0.5, 1, 1, seed=0)
    with pytest.raises(ValueError, match="20 lags need 60"):
        validate(Observer(plant, warm_up=0), plant.simulate(80))
    with pytest.raises(ValueError, match="not ready"):
        validate(Observer(plant), plant.simulate(100))
