"""Derivatives against finite differences, through cut steps and switched wells."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers.support import central_difference, trajectory

import reservoir
import resopt
from reservoir import ControlMode, Numerics
from resopt.api.wrapper import unwrap
from resopt.problem import compute_cash_flow, compute_quantities

# After a well stops, an adjoint solve starts from a residual that is hundreds of times its right-hand side. The
# sensitivity tolerance is relative to that residual, and so must be far below the differences' 1e-4.
TIGHT = Numerics(tolerance=1e-8, linear_tolerance=1e-3, sensitivity_tolerance=1e-9)
# The inputs are relative changes of 12 steps x 3 wells x 4 limits, and of 3 + 1 + 1 properties of 90 cells.
INPUT_COUNT = 594
PARTS = {
    "limits": slice(0, 144),
    "permeability": slice(144, 414),
    "porosity": slice(414, 504),
    "pressure": slice(504, INPUT_COUNT),
}


@pytest.fixture(scope="module")
def functions(small_study):
    """NPV, a pump's frequency and envelope position, and a cell's pressure, by relative changes of the inputs."""
    problem = unwrap(small_study).problem

    def measure(x, limits, numerics):
        part = {name: 1 + x[where] for name, where in PARTS.items()}
        data = problem.reservoir
        schedule = problem.schedule
        rock = data.rock._replace(
            permeability=data.rock.permeability * part["permeability"].reshape(3, -1),
            porosity=data.rock.porosity * part["porosity"],
        )
        data = replace(
            data,
            rock=rock,
            initial=reservoir.ReservoirState(data.initial.pressure * part["pressure"], data.initial.saturation),
        )
        finite = jnp.isfinite(limits)
        limits = jnp.where(finite, jnp.where(finite, limits, 0) * part["limits"].reshape(limits.shape), jnp.inf)
        run = reservoir.simulate(data, schedule._replace(controls=schedule.controls._replace(limits=limits)), numerics)
        values = compute_quantities(problem.facilities, run.rates, run.volumes.sum(1).cumsum(0), 1.0, None)
        npv = compute_cash_flow(problem.economics, run.volumes, values).sum()
        return jnp.stack(
            [npv, values["pump_frequency"][7, 0], values["pump_reference_rate"][11, 0], run.states.pressure[5, 40]]
        ), run.time_step_count

    return jax.jit(measure), jax.jit(jax.jacrev(measure, has_aux=True)), measure


def make_limits(study, case):
    limits = unwrap(study).problem.apply_plan(unwrap(study).problem.start).controls.limits
    if case == "at limits":
        limits[:4, 0, ControlMode.BHP] = 215
        limits[:6, 1, ControlMode.LIQUID] = 10
        limits[6:9, 2, ControlMode.OIL] = 5
        limits[9:, 2, ControlMode.BHP] = 290
    return limits


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "cut", "at limits"])
def test_gradients_match_finite_differences(small_study, functions, case):
    value, gradient, _ = functions
    limits = make_limits(small_study, case)
    numerics = TIGHT._replace(max_iterations=6) if case == "cut" else TIGHT._replace(tolerance=1e-9)
    x = np.zeros(INPUT_COUNT)
    jacobian, substeps = gradient(x, limits, numerics)
    assert (substeps > 12) == (case == "cut")
    if case == "at limits":
        schedule = unwrap(small_study).problem.schedule
        modes = trajectory(
            unwrap(small_study.model).reservoir, schedule._replace(controls=schedule.controls._replace(limits=limits))
        ).modes
        assert (modes[0, 0], modes[0, 1], modes[7, 2], modes[11, 2]) == (
            ControlMode.BHP,
            ControlMode.LIQUID,
            ControlMode.OIL,
            ControlMode.STOPPED,
        )
    for name, where in PARTS.items():
        direction = np.zeros_like(x)
        direction[where] = np.random.default_rng(1).uniform(0.5, 1.5, len(x[where]))
        if case == "cut":
            assert value(1e-5 * direction, limits, numerics)[1] == substeps
        expected = central_difference(lambda x: value(x, limits, numerics)[0], x, direction, 1e-5)
        # Differences cannot resolve a sensitivity below the simulation's last digits over the step.
        floor = 1e-6 * np.abs(value(x, limits, numerics)[0])
        assert np.all(np.abs(jacobian @ direction - expected) <= 1e-4 * np.abs(expected) + floor), name


@pytest.mark.slow
def test_forward_mode_agrees_with_reverse_mode(small_study, functions):
    _, gradient, measure = functions
    limits = make_limits(small_study, "at limits")
    x = np.zeros(INPUT_COUNT)
    direction = np.random.default_rng(2).normal(size=INPUT_COUNT)
    numerics = TIGHT._replace(sensitivity_tolerance=1e-9)
    pushed = jax.jit(lambda x, t: jax.jvp(lambda x: measure(x, limits, numerics)[0], (x,), (t,))[1])(x, direction)
    np.testing.assert_allclose(pushed, gradient(x, limits, numerics)[0] @ direction, rtol=1e-6)


@pytest.mark.slow
def test_a_failed_run_is_nan_in_value_and_gradient(small_study, functions):
    value, gradient, _ = functions
    arguments = np.zeros(INPUT_COUNT), make_limits(small_study, "plain"), TIGHT._replace(max_iterations=1)
    assert np.isnan(value(*arguments)[0]).all()
    assert np.isnan(gradient(*arguments)[0]).any(axis=1).all()


@pytest.mark.slow
def test_batched_gradient_for_rock_matches_finite_differences(small_study):
    def npv(permeability):
        return resopt.evaluate(small_study, permeability=permeability)["npv"]

    base = small_study.model.permeability
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(npv)))(np.stack([base * (1 + 1e-4), base * (1 - 1e-4)]))
    assert float(values[0] - values[1]) / 2e-4 == pytest.approx(float(np.sum(gradients.mean(0) * base)), rel=1e-4)


def test_second_derivatives_are_refused(small_study):
    def npv(factor):
        return resopt.evaluate(small_study, porosity=factor * small_study.model.porosity)["npv"]

    with pytest.raises(TypeError, match="first derivatives only"):
        jax.eval_shape(jax.grad(jax.grad(npv)), 1.0)
