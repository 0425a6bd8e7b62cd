import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ltvid.plants import LinearPlant, MassSpringDamper, random_plant


def test_spring_matches_an_ode_solver():
    mass, damping, stiffness = lambda t: 1 + t, lambda t: 0.3 + t * t, lambda t: 5 - t
    data = MassSpringDamper(mass, damping, stiffness, seed=0).simulate(20)
    state = [0.0, 0.0]
    for t, force, position in zip(data.time, data.inputs[0], data.outputs[0], strict=True):
        assert position == pytest.approx(state[0], abs=1e-9)

        def rates(_, x, t=t, force=force):
            return x[1], (force - damping(t) * x[1] - stiffness(t) * x[0]) / mass(t)

        state = solve_ivp(rates, (0, 0.1), state, rtol=1e-11, atol=1e-13).y[:, -1]


def test_default_spring_is_the_benchmark():
    spring = MassSpringDamper()
    assert spring.parameters(100 * spring.dt) == pytest.approx((1, 0.3, 8))
    assert spring.parameters(300 * spring.dt) == pytest.approx((1, 0.3, 2))


@pytest.mark.parametrize(("order", "inputs", "outputs"), [(1, 1, 1), (2, 2, 1), (5, 2, 3)])
def test_random_plant_matches_python_control(order, inputs, outputs):
    plant = random_plant(order, inputs, outputs, feedthrough=True, operating_point=(7, -3), seed=1)
    system = control.ss(*plant.matrices(), 1)
    data = plant.simulate(50)
    response = control.forced_response(system, U=data.inputs - 7, squeeze=False)
    np.testing.assert_allclose(data.outputs, response.outputs - 3, atol=1e-12)
    assert abs(system.poles()).max() < 1
    assert np.linalg.matrix_rank(control.ctrb(system.A, system.B)) == order


def test_steps_equal_a_whole_record():
    stepped, whole = (MassSpringDamper(noise=0.1, process_noise=0.01, seed=3) for _ in range(2))
    force = np.sin(np.arange(30))
    data = whole.simulate(force)
    for u, y, true in zip(force, data.outputs.T, data.true_outputs.T, strict=True):
        assert stepped.measure() == y
        assert stepped.step(u) == y
        assert stepped.true_output == true
    assert whole.simulate(2).time[0] == pytest.approx(3.0)
    np.testing.assert_array_equal(data[5:9].true_outputs, data.true_outputs[:, 5:9])


def test_noises_have_their_deviations_without_any_input():
    data = LinearPlant(0.6, None, 1.0, noise=0.5, process_noise=0.8, seed=0).simulate(5000)
    assert data.inputs.shape == (0, 5000)
    assert np.std(data.outputs - data.true_outputs) == pytest.approx(0.5, rel=0.05)
    assert np.std(data.true_outputs) == pytest.approx(1.0, rel=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LinearPlant(np.eye(2), np.ones((3, 1)), [1, 0]), r"B has shape \(3, 1\)"),
        (lambda: LinearPlant(np.ones((2, 3)), 1, 1), "square"),
        (lambda: LinearPlant(0.5, 1, 1, 1).measure(), "feedthrough"),
        (lambda: MassSpringDamper(noise=-1), "at least 0"),
        (lambda: MassSpringDamper(mass=lambda t: 1 - t).simulate(20), "At time 1 mass"),
        (lambda: MassSpringDamper().step(np.nan), "finite input"),
        (lambda: random_plant(2, 2).simulate(np.ones((9, 2))), "transpose=True"),
    ],
)
def test_bad_plants_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
