"""The calibrated and the corrected coarse model, against the full model and against finite differences."""

import numpy as np
import pytest
from helpers.solver_studies import COARSE_BLOCKS, MANY_STEPS, with_limits
from helpers.support import central_difference

from reservoir import Numerics
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting, ShootingPoint
from resopt.longterm.multifidelity.coarse_model import CoarseShooting
from resopt.longterm.multifidelity.coarsening import build_coarsening
from resopt.longterm.multifidelity.corrected_problem import CorrectedProblem, RateCoordinates
from resopt.problem import LongTermSolverOptions

pytestmark = pytest.mark.slow


TIGHT = Numerics(tolerance=1e-8, linear_tolerance=1e-3, sensitivity_tolerance=1e-8)


def with_many_steps(study):
    """The coarse model merges these steps. A limit on the cells gives each step rows of its own."""
    study = study.replace(time=MANY_STEPS)
    return with_limits(study, {"quantity": "cell_pressure", "max": 400})


@pytest.fixture(scope="module", params=["report steps", "merged steps"])
def calibrated(small_study, request):
    study = with_many_steps(small_study) if request.param == "merged steps" else small_study
    full = Shooting(unwrap(study).problem, 1, TIGHT)
    point = full.evaluate(full.to_variables(full.problem.start))
    return point, build_coarsening(full, LongTermSolverOptions(coarse_cells=COARSE_BLOCKS), 1).calibrate_at(point)


def test_a_calibrated_model_has_the_objective_and_every_limit_of_the_full_one(
    calibrated: tuple[ShootingPoint, CoarseShooting],
):
    point, coarse = calibrated
    own = coarse.evaluate(point.variables)
    assert len(coarse.model.active) < 40
    assert own.objective == pytest.approx(point.objective, rel=1e-9)
    np.testing.assert_allclose(own.constraints, point.constraints, atol=1e-8)


def test_the_corrected_model_has_the_derivatives_of_its_own_values(calibrated: tuple[ShootingPoint, CoarseShooting]):
    point, coarse = calibrated
    random, centre = np.random.default_rng(0), coarse.evaluate(point.variables)
    coordinates = RateCoordinates(coarse.problem, 100.0)
    derivative = coordinates.compute_jacobian(
        coarse.jacobian(centre, centre.constraints, exact=True, with_volumes=True)
    )
    slope = 1e5 * random.normal(size=coordinates.size)
    model = CorrectedProblem(coarse, coordinates, centre, derivative, slope, 1e6 * np.eye(coordinates.size))
    direction, weights = (
        random.normal(size=len(point.variables)) / 10,
        1e4 * random.uniform(size=len(point.constraints)),
    )

    def lagrangian(variables):
        moved = model.evaluate(variables)
        return moved.objective + weights @ moved.constraints

    elsewhere = point.variables + 0.02 * direction
    terms = model.gradient(model.evaluate(elsewhere), 1.0, weights) * direction
    expected = central_difference(lagrangian, elsewhere, direction, 1e-5)
    assert terms.sum() == pytest.approx(expected, abs=2e-5 * np.abs(terms).sum())
    moves = central_difference(lambda x: coordinates.locate(coarse.evaluate(x)), point.variables, direction, 1e-5)
    np.testing.assert_allclose(derivative @ direction, moves, rtol=1e-3, atol=1e-5)
    jacobian = coarse.jacobian(centre, centre.constraints, exact=True)
    changes = central_difference(
        lambda x: coarse.evaluate(x).constraints[jacobian.covered], point.variables, direction, 1e-5
    )
    np.testing.assert_allclose(jacobian.times(direction), changes, rtol=1e-3, atol=1e-4)
