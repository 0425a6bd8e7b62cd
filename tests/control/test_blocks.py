"""The blocks, in python-control's own simulations, against the same loops written out."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ltvid import (
    DeePC,
    Identifier,
    PredictiveController,
    closed_loop,
    controller_block,
    identifier_block,
)
from ltvid.plants import LinearPlant, prbs

DT = 0.1
MATRICES = [[1.5, -0.7], [1.0, 0.0]], [[1.0], [0.0]], [[0.12, 0.08]], 0.0
PLANT = control.ss(*MATRICES, dt=DT, inputs="u", outputs="y")
REFERENCE = np.repeat([1.0, -0.5], 20)


def recording(B=MATRICES[1], names=("u",)):
    plant = LinearPlant(
        MATRICES[0], B, MATRICES[2], dt=DT, input_names=names, output_names=["y"], seed=0
    )
    return plant.simulate(np.hstack([prbs(150, len(names), seed=0), np.zeros((len(names), 150))]))


def trained(data=None, **options):
    data = recording() if data is None else data
    model = Identifier(data.input_names, "y", 8, past=2, order=2, memory=400)
    model.fit(data)
    return PredictiveController(model, input_bounds=(-2, 2), **options)


def simulate(system, inputs, **options):
    time = DT * np.arange(np.shape(inputs)[-1])
    return control.input_output_response(system, time, inputs, squeeze=False, **options)


def test_the_identifier_block_equals_the_loop_written_out_every_time():
    model = Identifier("u", "y")
    block = identifier_block(model)
    loop = control.interconnect([PLANT, block], inputs="u", outputs=["y", *block.output_labels])
    inputs = prbs(model.warm_up + 20, seed=0)
    first = simulate(loop, inputs).outputs
    control.linearize(block, 0, 0)
    simulate(loop, -inputs[:, :7])
    assert_array_equal(simulate(loop, inputs).outputs, first)
    assert model.samples == 0
    for u, (y, predicted, std, _, ready) in zip(inputs.T, first.T, strict=True):
        assert ready == model.ready
        if ready:
            forecast = model.predict(u)
            assert_allclose([predicted, std], [forecast.outputs[0, 0], forecast.std[0, 0]])
        model.update(u, y)
    assert (block.model.samples, block.model.to_control().dt) == (model.samples, DT)
    assert_array_equal(block.model.predict([1, 0]).outputs, model.predict([1, 0]).outputs)


def test_the_identifier_block_flags_a_spike_and_emits_no_nan():
    data = recording()[:150]
    data.outputs += 0.01 * np.random.default_rng(0).standard_normal(150)
    data.outputs[0, [20, 130]] = np.nan, 1e3
    block = identifier_block(Identifier("u", "y", dt=DT))
    response = simulate(block, np.vstack([data.inputs, data.outputs]))
    assert np.isfinite(response.outputs).all()
    assert_array_equal(np.flatnonzero(response.outputs["fault_y"]), [131])


@pytest.mark.parametrize("measure_first", [False, True])
@pytest.mark.parametrize("preview", [False, True])
@pytest.mark.parametrize("build", [trained, lambda: DeePC(recording(), 8, past=3)])
def test_the_controller_block_equals_closed_loop(build, preview, measure_first):
    controller = build()
    block = controller_block(
        controller, reference=REFERENCE if preview else None, measure_first=measure_first
    )
    plant = control.ss(*MATRICES, dt=DT, inputs="u", outputs="true")
    sensor = control.summing_junction(["true", "noise"], "y", dt=DT)
    names = ["noise"] if preview else ["noise", "reference_y"]
    loop = control.interconnect(
        [plant, sensor, block], inputs=names, outputs=["u", "y"], ignore_outputs=["status"]
    )
    inputs = [1e-7 * np.random.default_rng(0).standard_normal(40), REFERENCE][: len(names)]
    runs = [simulate(loop, inputs).outputs for _ in range(2)]
    expected = closed_loop(
        PLANT,
        controller,
        REFERENCE,
        preview=preview,
        measure_first=measure_first,
        noise=1e-7,
        seed=0,
    )
    assert_array_equal(*runs)
    assert_allclose(runs[0], np.hstack([expected["applied"], expected["measured"]]).T, atol=1e-11)
    assert runs[0][1, -1] == pytest.approx(-0.5, abs=1e-3)


def test_a_run_goes_on_from_its_last_state_but_not_from_any_other():
    loop = control.interconnect(
        [PLANT, controller_block(trained())], inputs="reference_y", outputs=["y", "status"]
    )
    whole = simulate(loop, REFERENCE)
    head = simulate(loop, REFERENCE[:15])
    tail = simulate(loop, REFERENCE[14:], initial_state=head.states[:, -1])
    assert_array_equal(tail.outputs, whole.outputs[:, 14:])
    with pytest.raises(ValueError, match="state of zeros"):
        simulate(loop, REFERENCE, initial_state=head.states[:, 5])


def test_disturbances_and_the_input_really_applied_reach_the_model():
    B, names = [[0.5, 1.0], [0.0, 0.0]], ["load", "u"]
    plant = control.ss(MATRICES[0], B, MATRICES[2], 0, dt=DT, inputs=["load", "applied_u"])
    plant.set_outputs(["y"])
    valve = control.nlsys(
        None, lambda t, x, u, p: np.clip(u, -0.3, 0.3), inputs="u", outputs="applied_u", dt=DT
    )
    block = controller_block(trained(recording(B, names), disturbances="load"), applied=True)
    loop = control.interconnect(
        [plant, valve, block], inputs=["reference_y", "load"], outputs=["u", "status"]
    )
    response = simulate(loop, np.tile([[3.0], [0.7]], 20))
    assert_array_equal(response.outputs[:, -1], [2, 0])
    assert_array_equal(block.model.last_input, [0.7, 0.3])
    assert abs(block.model.last_step.innovation) < 1e-6


def test_the_status_is_coded():
    block = controller_block(PredictiveController(Identifier(1, 1), input_bounds=(1, 2)))
    assert_array_equal(block.output(0, np.zeros(3), [0, 0]), [1, 1])
    block = controller_block(trained(output_bounds=(50, None)))
    assert block.output(0, np.zeros(3), [np.nan, 0])[1] == 4 + 16


def test_names_suit_python_control():
    block = identifier_block(Identifier("meas.I", "meas.V"))
    assert (block.input_labels, block.dt) == (["meas_I", "meas_V"], True)
    with pytest.raises(ValueError, match="two signals 'ready'"):
        identifier_block(Identifier("ready", "y"))
    with pytest.raises(TypeError, match="must be an Identifier"):
        identifier_block(trained())
    with pytest.raises(TypeError, match="must be a PredictiveController"):
        controller_block(Identifier(1, 1))
