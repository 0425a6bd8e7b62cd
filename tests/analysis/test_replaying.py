import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from ltvid import Trajectory, replay
from ltvid.plants import LinearPlant, MassSpringDamper, SensorFault, random_plant
from tests.analysis.stand_ins import Hold, Observer


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (2, 3), (3, 1)])
def test_row_t_at_position_h_forecasts_sample_t_plus_1_plus_h(inputs, outputs):
    plant = random_plant(order=3, inputs=inputs, outputs=outputs, feedthrough=True, seed=inputs)
    data = plant.simulate(30)
    result = replay(Observer(plant), data)
    wanted = np.full((30, 3, outputs), np.nan)
    for t in range(9, 30):
        for h in range(min(3, 29 - t)):
            wanted[t, h] = data.outputs[:, t + 1 + h]
    assert result["prediction"].dims == ("time", "step", "output")
    assert_allclose(result["prediction"], wanted, atol=1e-12)
    assert_array_equal(np.isnan(result["prediction_std"]), np.isnan(wanted))
    assert_array_equal(result["step"], [1, 2, 3])
    assert_array_equal(result["ready"], np.arange(30) >= 9)


def test_a_forecast_uses_no_later_output():
    result = replay(Hold(), Trajectory(np.zeros(6), np.arange(6.0)), horizon=1)
    assert_array_equal(result["prediction"].values.ravel(), [0, 1, 2, 3, 4, np.nan])
    assert result["fault"].dtype == bool
    assert not result["fault"].any()


def test_forecasts_stop_at_breaks_and_missing_inputs():
    inputs = np.zeros(12)
    inputs[8] = np.nan
    model = Observer(LinearPlant(0.5, 1, 1), warm_up=0)
    result = replay(model, Trajectory(inputs, np.zeros(12), breaks=[4]))
    reached = result["prediction"].notnull().sum("step").values.ravel()
    assert_array_equal(reached, [3, 2, 1, 0, 3, 2, 1, 0, 3, 2, 1, 0])
    assert model.restarts == [4]


def test_without_inputs_the_last_rows_have_forecasts_too():
    result = replay(Hold(), Trajectory(None, [1.0, 2.0, 3.0]))
    assert_array_equal(result["prediction"][-1, :, 0], [3, 3, 3])


def test_the_model_advances_and_learns_unless_told_not_to():
    plant = LinearPlant(0.5, 1, 1)
    model = Observer(plant)
    replay(model, plant.simulate(20))
    replay(model, plant.simulate(15), learn=False)
    assert (model.samples, model.learned) == (35, 20)


def test_the_record_and_the_result_share_nothing():
    class Careless(Hold):
        def update(self, u, y):
            super().update(u, y)
            u[:] = y[:] = 7

    data = Trajectory(np.zeros(5), np.zeros(5))
    result = replay(Careless(), data)
    result["measured"].values[:] = result["applied"].values[:] = 7
    assert not data.inputs.any()
    assert not data.outputs.any()


@pytest.mark.parametrize("plant", [MassSpringDamper(seed=0), LinearPlant(0.9, None, 1)])
def test_the_result_survives_netcdf(plant, tmp_path):
    data = SensorFault("spike", 20, size=5).apply(plant.simulate(40))
    result = replay(Observer(plant, limit=1), data, dynamics=10)
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)
    assert_array_equal(np.flatnonzero(result["fault"]), [20])
    assert result["reason"][20].item() == "spike"


def test_names_units_and_times_are_kept():
    result = replay(Hold(), MassSpringDamper(seed=0).simulate(30)[10:])
    assert (result["output"].item(), result["output_unit"].item()) == ("position", "m")
    assert (result["input"].item(), result["input_unit"].item()) == ("force", "N")
    assert_allclose(result["time"], 0.1 * np.arange(10, 30))


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (9, {}, "has 9 samples, but the model needs 10"),
        (20, {"learn": False}, "not ready"),
        (20, {"horizon": 0}, "horizon is 0"),
        (20, {"dynamics": -1}, "dynamics is -1"),
    ],
)
def test_a_refused_replay_leaves_the_model_as_it_was(samples, options, message):
    plant = LinearPlant(0.5, 1, 1)
    model = Observer(plant)
    with pytest.raises(ValueError, match=message):
        replay(model, plant.simulate(samples), **options)
    assert model.samples == 0


def test_wrong_kinds_of_argument_are_named():
    data = Trajectory([0, 0, 0], [0, 0, 0])
    with pytest.raises(TypeError, match="must be one Trajectory"):
        replay(Hold(), data.outputs)
    with pytest.raises(TypeError, match="without update, predict"):
        replay("gerost", data)
    with pytest.raises(TypeError, match="without restart"):
        replay(Hold(), Trajectory.join([data, data]))
    with pytest.raises(TypeError, match="dynamics needs an Identifier"):
        replay(Hold(), data, dynamics=True)
