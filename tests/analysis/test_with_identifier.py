"""The analysis of real identifiers, where the other tests use stand-ins."""

import copy

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from ltvid import Identifier, Trajectory, fault_recovery, replay, validate
from ltvid.plants import MassSpringDamper, SensorFault


def test_replay_equals_a_loop_of_updates_even_when_it_takes_snapshots(tmp_path):
    data = SensorFault("spike", 200, size=3.0).apply(
        MassSpringDamper(noise=0.02, seed=0).simulate(260)
    )
    replayed, stepped = Identifier(1, 1), Identifier(1, 1)
    result = replay(replayed, data, dynamics=20)
    for t in range(260):
        step = stepped.update(data.inputs[:, t], data.outputs[:, t])
        assert_array_equal(result["fault"].values[t], step.fault)
        if stepped.ready and t < 255:
            forecast = stepped.predict(data.inputs[:, t + 1 : t + 6])
            assert_array_equal(result["prediction"].values[t], forecast.outputs.T)
            assert_array_equal(result["prediction_std"].values[t], forecast.std.T)
            assert result["leader"].values[t] == stepped.leader
    assert result["fault"][200].item()
    assert_array_equal(replayed.predict(np.ones(5)).outputs, stepped.predict(np.ones(5)).outputs)
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)


def test_a_record_of_other_channels_is_refused():
    with pytest.raises(ValueError, match="2 output"):
        replay(Identifier(1, 1), Trajectory(np.ones(200), np.ones((2, 200))), dynamics=True)


def test_the_springs_stiffness_is_recovered_from_its_frequency():
    spring = MassSpringDamper(mass=1.5, noise=0.005, seed=0)
    result = replay(Identifier(1, 1), spring.simulate(700), dynamics=10)
    frequency = result["natural_frequency"].sel(mode=1, snapshot=slice(30, None))
    stiffness = [spring.parameters(time)[2] for time in frequency["snapshot"].values]
    assert np.median(np.abs(1.5 * frequency**2 / stiffness - 1)) < 0.06


def test_validation_tells_the_plant_that_was_learned_from_another():
    def record(stiffness, seed):
        return MassSpringDamper(stiffness=stiffness, noise=0.005, seed=seed).simulate(400)

    model = Identifier(1, 1)
    model.fit(record(5, seed=0))
    before = copy.deepcopy(model)
    same, other = validate(model, record(5, seed=1)), validate(model, record(7, seed=1))
    assert same["free_run_fit"] > 85 > 30 > other["free_run_fit"]
    assert other["whiteness_pvalue"] < 1e-6
    assert_allclose(model.predict(np.ones(5)).outputs, before.predict(np.ones(5)).outputs, rtol=0)


def test_the_guard_is_seen_to_stop_a_spike():
    study = fault_recovery(
        {"on": Identifier(1, 1, refine=False), "off": Identifier(1, 1, refine=False, guard=False)},
        MassSpringDamper(noise=0.036, seed=0).simulate(410),
        SensorFault("spike", 300, size=4.0),
        seeds=1,
    ).squeeze()
    assert_array_equal(study["detection_delay"], [0, np.inf])
    assert study["error_ratio"].sel(identifier="on") < 1.1
    assert study["peak_error"].sel(identifier="on") < study["peak_error"].sel(identifier="off")
