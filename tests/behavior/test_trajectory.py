import pickle

import control
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from ltvid import Trajectory


def ramp(length=10, dt=0.5, **options):
    return Trajectory(np.arange(length), 10.0 * np.arange(length), dt, **options)


def test_the_callers_arrays_are_not_kept():
    outputs = np.zeros(5)
    data = Trajectory(None, outputs)
    outputs[:] = 1
    assert not data.outputs.any()
    assert data.inputs.shape == (0, 5)


def test_series_and_frames_give_their_names():
    frame = pd.DataFrame({"Q": [1, 2, 3], "T1": [4, 5, 6], "T2": [7, 8, 9]})
    data = Trajectory(frame["Q"], frame[["T1", "T2"]])
    assert (data.input_names, data.output_names) == (("Q",), ("T1", "T2"))
    assert_array_equal(data.outputs, [[4, 5, 6], [7, 8, 9]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outputs": np.zeros((9, 2))}, "transpose=True"),
        ({"outputs": np.zeros(8)}, "same times"),
        ({"outputs": []}, "empty"),
        ({"dt": 0}, "above zero"),
        ({"output_names": ["a", "b"]}, "give one each"),
        ({"breaks": [9]}, "at most 8"),
        ({"start": [0, 1]}, "one for each"),
        ({"start": np.nan}, "finite"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        Trajectory(**{"inputs": np.zeros(9), "outputs": np.zeros(9), **arguments})


@pytest.mark.parametrize("seed", range(20))
def test_a_slice_keeps_times_and_never_hides_a_break(seed):
    rng = np.random.default_rng(seed)
    data = ramp(40, breaks=[7, 8, 25], start=[3, 100, 200, 300])
    rows = slice(rng.integers(15), rng.integers(20, 45), rng.integers(1, 6))
    part = data[rows]
    recording = np.searchsorted(data.breaks, np.arange(40), side="right")[rows]
    assert_array_equal(part.outputs, data.outputs[:, rows])
    assert_allclose(part.time, data.time[rows])
    assert_array_equal(part.breaks, np.flatnonzero(np.diff(recording)) + 1)


def test_join_is_undone_by_segments():
    joined = Trajectory.join([ramp(4, notes=["a"]), ramp(6, breaks=[2]), ramp(3, start=60)])
    assert [len(part) for part in joined.segments()] == [4, 2, 4, 3]
    assert_allclose(joined.time, [*(0.5 * np.arange(10)), 60, 60.5, 61])
    assert_array_equal(joined.inputs[0], [*range(4), *range(6), *range(3)])
    assert pickle.loads(pickle.dumps(joined)).notes == ("a",)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (ramp(dt=1.0), "dt 1.0"),
        (ramp(output_names=["T"]), "output_names"),
        (ramp(input_units=["V"]), "input_units"),
    ],
)
def test_join_refuses_unlike_recordings(other, message):
    with pytest.raises(ValueError, match=f"Recording 1 has {message}"):
        Trajectory.join([ramp(), other])


def test_a_simulation_keeps_its_labels_and_sample_time():
    plant = control.ss(0.5, [[1, 2]], 1, 0, dt=0.1, inputs=["a", "b"], outputs="c")
    inputs = np.random.default_rng(0).normal(size=(2, 30))
    response = control.forced_response(plant, inputs=inputs)
    data = Trajectory.from_response(response)
    assert (data.dt, data.input_names, data.output_names) == (0.1, ("a", "b"), ("c",))
    assert_array_equal(data.inputs, inputs)
    assert_array_equal(data.outputs, response.y)

    steps = Trajectory.from_response(control.step_response(plant, 0.1 * np.arange(10)))
    assert steps.breaks == (10,)
    assert_allclose(steps.outputs[0, 10:], 2 * steps.outputs[0, :10])
    assert len(Trajectory.from_response(control.initial_response(plant, 1, 1)).inputs) == 0


def test_a_response_built_by_hand_needs_no_labels():
    response = control.TimeResponseData([0, 2, 4], [1.0, 2, 3], inputs=[4.0, 5, 6])
    data = Trajectory.from_response(response)
    assert (data.dt, data.inputs.tolist(), data.outputs.tolist()) == (2, [[4, 5, 6]], [[1, 2, 3]])


def test_a_frame_with_dates_a_gap_and_nullable_columns():
    index = pd.date_range("2024-03-31 01:57", periods=8, freq="min", tz="Europe/Oslo").delete(4)
    frame = pd.DataFrame(
        {"u": [True] * 7, "y": pd.array([0, None, 2, 3, 5, 6, 7], "Int64"), "n": range(7)}, index
    )
    data = Trajectory.from_frame(frame, inputs=["u", "n"], outputs="y")
    assert data.dt == 60
    assert_array_equal(data.outputs[0], [0, np.nan, 2, 3, np.nan, 5, 6, 7])
    assert len(Trajectory.from_frame(frame, outputs="y", dt=2)) == 7
    with pytest.raises(ValueError, match="Choose from: 'u', 'y', 'n'"):
        Trajectory.from_frame(frame, outputs="z")


def test_a_dataset_gives_units_and_labelled_channels():
    dataset = xr.Dataset(
        {
            "Q": ("time", [1, 2, 3], {"units": "W"}),
            "T": (("time", "place"), [[1, 4], [2, 5], [3, 6]], {"units": "K"}),
        },
        {"time": pd.to_timedelta([10, 12, 14], "ms"), "place": ["top", "base"]},
    )
    data = Trajectory.from_xarray(dataset, inputs="Q", outputs="T")
    assert (data.dt, data.start, data.input_units) == (0.002, 0.01, ("W",))
    assert data.output_names == ("T[top]", "T[base]")
    assert_array_equal(data.outputs, [[1, 2, 3], [4, 5, 6]])
