import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ltvid import Trajectory, replay, score
from ltvid.plants import LinearPlant, SensorFault, random_plant
from tests.analysis.stand_ins import Hold, Observer

RAMP = Trajectory(np.zeros(20), 2.0 * np.arange(20))


def test_holding_a_ramp_misses_by_its_slope_at_each_step():
    scores = score(replay(Hold(), RAMP)).squeeze()
    size = RAMP.outputs.std()
    assert_allclose(scores["rms"], [2, 4, 6])
    assert_allclose(scores["error"], np.array([2, 4, 6]) / size)
    assert_allclose(scores["hold_error"], scores["error"])
    assert_allclose(scores["fit"], 100 - np.array([200, 400, 600]) / size)
    assert_allclose(scores["overall"], np.sqrt(56 / 3) / size)
    assert_array_equal(scores["count"], [19, 18, 17])
    assert scores["coverage"].isnull().all()


@pytest.mark.parametrize("rows", [slice(5, 15), [0, 1, 2, 3, 10, 11, 12, 13]])
def test_dropping_rows_never_pairs_a_forecast_with_the_wrong_sample(rows):
    scores = score(replay(Hold(), RAMP).isel(time=rows))
    assert_allclose(scores["rms"].squeeze(), [2, 4, 6])


def test_the_true_plant_scores_the_noise_and_covers_95_per_cent():
    plant = random_plant(order=2, inputs=1, outputs=2, noise=0.1, seed=0)
    result = replay(Observer(plant, noise=0.1), plant.simulate(2000))
    assert_allclose(score(result)["rms"], 0.1, rtol=0.05)
    assert_allclose(score(result)["coverage"], 0.95, atol=0.015)
    assert_allclose(score(result, against="truth")["rms"], 0, atol=1e-12)
    assert_allclose(score(result, against="truth")["coverage"], 0.95, atol=0.015)


def test_trusted_leaves_out_flagged_readings_and_missing_ones_never_count():
    plant = LinearPlant(0.5, 1, 1, seed=0)
    data = SensorFault("spike", 30, size=100).apply(plant.simulate(60))
    data.outputs[0, 40:42] = np.nan, np.inf
    result = replay(Observer(plant, limit=1), data)
    assert_allclose(score(result)["rms"][0], 100 / np.sqrt(48))
    assert_allclose(score(result, against="trusted")["rms"], 0, atol=1e-12)
    assert score(result, against="trusted")["count"][0] == 47


def test_units_and_offsets_do_not_matter_and_a_constant_output_is_left_out():
    signal = np.random.default_rng(0).standard_normal(50)
    plain = score(replay(Hold(), Trajectory(None, signal)))
    mixed = score(replay(Hold(), Trajectory(None, [1e6 * signal + 1e9, np.full(50, 0.1)])))
    assert_allclose(mixed["overall"], plain["overall"])
    assert mixed["error"][:, 1].isnull().all()


def test_errors_say_what_to_do():
    result = replay(Hold(), RAMP)
    with pytest.raises(ValueError, match="Only a simulation"):
        score(result, against="truth")
    with pytest.raises(ValueError, match="Did you mean 'trusted'"):
        score(result, against="trust")
    with pytest.raises(ValueError, match="result of replay"):
        score(RAMP)
    with pytest.raises(ValueError, match="no time dimension left"):
        score(result.sel(time=slice(100, None)))
