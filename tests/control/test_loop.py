"""The closed-loop runner and its plot."""

import control
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from ltvid import DeePC, PredictiveController, Trajectory, closed_loop, plot
from ltvid.plants import LinearPlant, MassSpringDamper, SensorFault, prbs, random_plant
from tests.control.exact import ExactModel

STEPS = np.repeat([0.0, 1.0], 20)


def first_order(**options):
    plant = LinearPlant(0.8, 0.5, 1.0, dt=0.1)
    return plant, DeePC(plant.simulate(np.append(prbs(80, seed=0), np.zeros(200))), 8, **options)


def test_the_result_is_that_of_the_loop_written_out():
    def start():
        plant = MassSpringDamper(noise=0.01, seed=0)
        return plant, DeePC(plant.simulate(200), 10, input_weight=0.01, input_bounds=(-3, 3))

    result = closed_loop(*start(), 0.2 * STEPS, measure_first=True)
    plant, controller = start()
    for row in range(40):
        before = controller.model.last_input
        u = controller.plan(0.2 * STEPS[row:], plant.measure()).next_input
        y = plant.step(u)
        controller.model.update(u, y)
        cost = (plant.true_output - 0.2 * STEPS[row]) ** 2 + 0.01 * u**2 + 1e-3 * (u - before) ** 2
        found = [result[name].values[row].item() for name in ("applied", "measured", "cost")]
        assert_allclose(found, np.ravel([u, y, cost]))
    assert_allclose(result["time"], 20 + 0.1 * np.arange(40))
    assert (result["output"].item(), result["output_unit"].item()) == ("position", "m")


def test_every_kind_of_plant_gives_the_same_run():
    expected = closed_loop(*first_order(), STEPS, noise=0.01, seed=1)
    plants = [
        control.ss(0.8, 0.5, 1, 0, dt=0.1),
        control.ss(0.8, 0.5, 1, 0, dt=True),
        control.tf([0.5], [1, -0.8], dt=0.1),
        control.nlsys(lambda t, x, u, p: 0.8 * x + 0.5 * u, inputs=1, outputs=1, states=1, dt=0.1),
        LinearPlant(0.8, 0.5, 1.0).step,
    ]
    for plant in plants:
        result = closed_loop(plant, first_order()[1], STEPS, noise=0.01, seed=1)
        for name in ("applied", "measured", "truth"):
            assert_allclose(result[name], expected[name], atol=1e-9)
    assert np.std(expected["measured"] - expected["truth"]) == pytest.approx(0.01, rel=0.3)


def test_a_python_control_plant_gets_its_time_and_initial_state():
    clock = control.nlsys(
        lambda t, x, u, p: x, lambda t, x, u, p: x + t, inputs=1, outputs=1, states=1, dt=0.1
    )
    result = closed_loop(clock, first_order()[1], 0.0, 3, initial_state=5.0)
    assert_allclose(result["truth"][:, 0], [5.0, 5.1, 5.2])


def test_without_preview_nothing_moves_before_the_step():
    assert abs(closed_loop(*first_order(), STEPS)["applied"][19]) > 0.5
    assert abs(closed_loop(*first_order(), STEPS, preview=False)["applied"][:20]).max() < 1e-9


def test_experiment_faults_and_dither():
    plant = random_plant(2, 1, 2, seed=0)
    bounds = {"input_bounds": (-1, 1), "rate_bounds": (-0.5, 0.5)}
    result = closed_loop(
        plant,
        PredictiveController(ExactModel(plant), **bounds),
        [0.0, 0.0],
        30,
        experiment=[5, -5, 1],
        dither=prbs(30, amplitude=3, hold=5, seed=0),
        faults=[SensorFault("bias", 1, 4, size=2.0, output="y[1]")],
    )
    applied = result["applied"].values[:, 0]
    assert_array_equal(applied[:3], [5, -5, 1])
    assert (np.abs(applied[3:]).max(), np.abs(np.diff(applied[2:])).max()) == (1, 0.5)
    assert list(result["status"].values[2:4]) == ["experiment", "optimal"]
    assert_array_equal(np.isnan(result["cost"]), np.arange(33) < 3)
    assert_allclose((result["measured"] - result["truth"])[:6, 1], [0, 2, 2, 2, 2, 0], atol=1e-12)


def test_the_result_survives_netcdf(tmp_path):
    result = closed_loop(*first_order(input_bounds=(-2, None)), STEPS, experiment=[1, 0])
    result.to_netcdf(tmp_path / "run.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "run.nc"), result)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"plant": control.ss(-1, 1, 1, 0)}, ValueError, "discrete time"),
        ({"plant": control.ss(0.5, 1, 1, 0, dt=None)}, ValueError, "discrete time"),
        ({"plant": control.ss(0.5, 1, 1, 0, dt=2.0)}, ValueError, "dt=2"),
        ({"plant": random_plant(2, 2, 1)}, ValueError, "2 input"),
        ({"plant": "spring"}, TypeError, r"step\(u\)"),
        ({"plant": abs, "measure_first": True}, ValueError, r"measure\(u\)"),
        ({"plant": control.ss(0.5, 1, 1, 1, dt=0.1), "measure_first": True}, ValueError, "feedth"),
        ({"controller": None}, TypeError, "PredictiveController"),
        ({"reference": 1.0}, ValueError, "samples="),
        ({"experiment": [np.nan]}, ValueError, "needs every input"),
        ({"disturbance": 1.0, "experiment": [1.0]}, ValueError, "disturbances="),
        ({"faults": SensorFault("dropout", 40)}, ValueError, "after the run"),
        ({"faults": SensorFault("dropout", 9, output="z")}, ValueError, "Unknown output"),
        ({"faults": "spike"}, TypeError, "SensorFault"),
        ({"initial_state": 1.0}, ValueError, "its own state"),
    ],
)
def test_mistakes_are_named_before_the_plant_moves(options, error, message):
    plant, controller = first_order()
    with pytest.raises(error, match=message):
        closed_loop(**{"plant": plant, "controller": controller, "reference": STEPS, **options})
    assert plant.samples == 280


def test_the_plot_shows_signals_bounds_and_conditions_with_names_as_text():
    plant = LinearPlant(0.8, 0.5, 1.0, output_names=["$a^$"], seed=0)
    controller = DeePC(plant.simulate(99), 8, input_bounds=(-1, 1), output_bounds=(4, None))
    faults = [SensorFault("dropout", 5, 3), SensorFault("spike", 20, size=1e9)]
    result = closed_loop(plant, controller, STEPS, experiment=[1, 1], faults=faults)
    figure = plot.closed_loop(result, figure=Figure())
    figure.draw_without_rendering()
    labels = {text.get_text() for text in figure.legends[0].get_texts()}
    assert labels >= {"bound", "experiment", "limits unreachable", "sensor distrusted"}
    assert [axes.get_ylabel() for axes in figure.axes] == ["$a^$", "u[0]"]
    assert figure.axes[0].get_ylim()[1] < 10
    with pytest.raises((TypeError, ValueError), match="closed_loop"):
        plot.closed_loop(Trajectory([0], [0]))
