"""The SQP on the corrected coarse model, which proposes the steps of the multi-fidelity search.

It keeps its multipliers, its penalty parameter and its Hessian from one step to the next.
"""

import logging
import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import ConvergenceError
from resopt.longterm.formulation import Point, Reduced, RowDerivatives
from resopt.longterm.multifidelity.coarsening import Coarsening
from resopt.longterm.multifidelity.corrected_problem import Coordinates, Corrected, least_slope
from resopt.longterm.multifidelity.trust_region import TrustRegion
from resopt.longterm.solvers import AIM, Iterate, Search, with_idle_controls_acting
from resopt.problem import Memory, Monitor

_log = logging.getLogger(__name__)

_LEAST_ITERATIONS = 16
_MOST_ITERATIONS = 48
"""The SQP's allowance for one step grows between these numbers while the full model confirms the coarse one."""
_ALLOWANCE_POWER = 0.75
"""It follows this power of the trust region's size."""
_TAIL_ITERATIONS = 5
_TAIL_SHARE = 0.005
"""The SQP stops sooner once its last few iterations have brought less than this share of its gain."""
_LEAST_TAIL = 0.1
"""It also stops once they have brought less than this share of the solver's tolerance."""
_INNER_TOLERANCE = 0.1
"""The SQP has this share of the solver's tolerance, so that the coarse optimum passes the full model's test."""
_JACOBIAN_LIFE = 30
"""Every step starts with a new Jacobian, so only a long run of the SQP needs another."""
_JACOBIAN_REACH = 0.8
_LEAST_JACOBIAN_LIFE = 6
"""So does a run that has changed the rates by this share of a typical rate, over at least so many iterations."""
_FIRST_CURVATURE = 0.01
"""The trust region's first penalty. Changing every rate by a typical rate then costs 0.5 % of the objective."""
_WARM_CURVATURE = 0.1
"""A start near the optimum needs shorter steps."""
_FIRST_INNER_CURVATURE = 0.3
"""The SQP's first guess at the curvature of the objective itself, in the same measure."""
_GREATEST_INNER_CURVATURE = 0.6
"""Smooth water floods show less than this. What the SQP finds beyond it comes from kinks, which its pairs describe."""
_NEAR_LIMITS = 0.01
"""With a greater violation, the Jacobian's error under the penalty adds curvature that the SQP must respect."""
_INNER_STRENGTH = 5
"""The SQP starts each step with at most this multiple of the outer penalty parameter, since a stiff one is slow."""
_RESTORING_JACOBIANS = 2
"""The most Jacobians that are computed to bring one plan inside the limits."""
_LOSS_PER_VIOLATION = 1.0
"""Tightening all limits by some share seldom costs more than the same share of the objective."""
_SHARE_OF_VIOLATION = 0.25
"""A proposal may break its limits by this share of the present plan's violation."""
RESTORABLE = 0.005
"""A violation below this is removed by a few Gauss-Newton steps, at little cost to the objective."""


class CoarseSearch:
    """A calibrated coarse model, its correction and its trust region, all centred on one plan of the full model.

    Gradients and multipliers are of the negated objective over its scale. Methods raise `ConvergenceError` if the
    coarse model fails.
    """

    def __init__(self, coarsening: Coarsening, monitor: Monitor, tolerance: float) -> None:
        self._coarsening = coarsening
        self._monitor = monitor
        self._tolerance = tolerance
        self._expected: tuple[NDArray, NDArray] | None = None
        """The last step in the coordinates, and the gradient that the corrected model expected at its end."""
        self._allowance = 1.5 * _LEAST_ITERATIONS
        self._linearised_at = np.zeros(0)
        """The coordinates of the plan at which the SQP's Jacobian was taken."""
        self._iterations = 0
        """The SQP's iterations in the present step."""

    def _calibrate(self, centre: Point) -> None:
        self._coarse = self._coarsening.calibrated(centre)
        self._centre = self._coarse.evaluate(centre.variables)
        self._woken = with_idle_controls_acting(self._coarse, self._centre, self._centre)
        """The Jacobian is taken here, since the SQP would move a control without derivatives through any limit."""

    def begin(self, start: Point, multipliers: NDArray, memory: Memory | None) -> None:
        """Build the coarse model at the full model's point `start`. `multipliers` are in the objective's own unit."""
        problem = self._coarsening.problem
        typical_rate = max(float(start.well_volumes.sum(0).mean() / problem.time[-1]), 1.0)
        curvature = _WARM_CURVATURE if self._monitor.is_warm_start else _FIRST_CURVATURE
        if memory and "trust_region" in memory:
            typical_rate, blocks = memory["trust_region"].tolist()
            self._coarsening.blocks = int(blocks)
        self._calibrate(start)
        self._coordinates = Coordinates(self._coarse, typical_rate)
        self._trust = TrustRegion(self._coordinates, curvature)

        def first_jacobian() -> RowDerivatives:
            return self._coarse.jacobian(self._woken, self._centre.rows, volumes=True)

        # The tangents and the adjoint are compiled side by side.
        with reservoir.in_background(first_jacobian, at_once=not self._coarsening.shares_cores) as job:
            self._iterate = Iterate(self._coarse, self._centre, multipliers, memory, first_jacobian=job.result)
        self._iterate.renews_jacobian = False
        if memory and "trust_region" in memory:
            self._trust.recall(memory)
        else:
            self._iterate.hessian.forget(_FIRST_INNER_CURVATURE)
        self._sqp = Search(self._iterate, Monitor(history=self._monitor.history), _INNER_TOLERANCE * self._tolerance)
        self.jacobian = self._iterate.jacobian
        """The coarse model's Jacobian at the centre, with its idle controls moved to where they act."""

    @property
    def scale(self) -> float:
        """The size of the objective, in its own unit."""
        return self._iterate.scale

    @property
    def tolerance(self) -> float:
        """The solver's tolerance, as a share of `scale`."""
        return self._sqp.tolerance / _INNER_TOLERANCE

    @property
    def memory(self) -> Memory:
        """What has been learnt, for a checkpoint."""
        figures = [self._coordinates.typical_rate, self._coarsening.blocks]
        return self._sqp.memory | self._trust.memory | {"trust_region": np.array(figures)}

    def _expect(self, point: Point, multipliers: NDArray) -> tuple[NDArray, NDArray]:
        """Return the step to a point, and the gradient there by the corrected model without its trust region."""
        model = self._corrected(np.zeros((self._coordinates.size, self._coordinates.size)))
        end = model.evaluate(point.variables, None, self._centre)
        step = self._coordinates.of(end) - self._coordinates.of(self._centre)
        return step, model.gradient(end, -1 / self.scale, multipliers)

    def move(self, centre: Point, multipliers: NDArray) -> None:
        """Calibrate the coarse model at another point of the full model. `correct` must follow."""
        with suppress(ConvergenceError):
            self._expected = self._expect(centre, multipliers)
        self._calibrate(centre)
        # The Jacobian need only be approximate, so the old one serves on if the tangents' linear solver fails.
        with suppress(ConvergenceError):
            closeness = self._centre.rows + multipliers / self._iterate.penalty
            self.jacobian = self._coarse.jacobian(self._woken, closeness, volumes=True)

    def correct(self, gradient: NDArray, multipliers: NDArray) -> None:
        """Make the coarse Lagrangian's gradient at the centre equal to the full one's, `gradient`."""
        coordinates = self._coordinates
        self._derivative = coordinates.derivative(self.jacobian)
        self._iterate.hessian.use_metric(coordinates.metric(self._derivative))
        given = (self._centre, -1 / self.scale, multipliers)
        slope = least_slope(self._derivative, gradient - self._coarse.gradient(*given))
        # The Jacobian is approximate, so an adjoint finds what is still missing.
        by_volume, direct = coordinates.split(slope)
        self._slope = slope + coordinates.in_controls(gradient - self._coarse.gradient(*given, by_volume) - direct)
        self._trust.limit_correction(self._centre, self._slope)
        if self._expected is not None:
            step, expected = self._expected
            self._trust.learn(step, least_slope(self._derivative, gradient - expected))
            self._expected = None

    def _corrected(self, curvature: NDArray) -> Corrected:
        correction = (self._derivative, -self.scale * self._slope, self.scale * curvature)
        return Corrected(self._coarse, self._coordinates, self._centre, *correction)

    def estimate_multipliers(self) -> NDArray:
        """Return the least-squares multipliers at the centre, and start the SQP from them."""
        self._iterate.rebase(self._corrected(self._trust.matrix()), self._centre, self.jacobian)
        self._iterate.estimate_multipliers()
        return self._iterate.multipliers

    def _renew_stale_jacobian(self) -> None:
        """Renew the SQP's Jacobian and metric if they are old, or if the wells' rates have changed much since."""
        iterate, place = self._iterate, self._coordinates.of(self._iterate.point)
        has_moved = (
            iterate.age >= _LEAST_JACOBIAN_LIFE and np.linalg.norm(place - self._linearised_at) > _JACOBIAN_REACH
        )
        if not has_moved and iterate.age < _JACOBIAN_LIFE:
            return
        self._linearised_at = place
        woken = with_idle_controls_acting(self._coarse, iterate.point, iterate.point)
        # The steps descend with any Jacobian, so the old one serves on if the tangents' linear solver fails.
        jacobian = iterate.jacobian
        with suppress(ConvergenceError):
            jacobian = self._coarse.jacobian(woken, woken.rows + iterate.multipliers / iterate.penalty, volumes=True)
            iterate.hessian.use_metric(self._coordinates.metric(self._coordinates.derivative(jacobian)))
        iterate.linearise(jacobian)

    def _iterate_until_slow(self, violation: float, *, polishes: bool) -> None:
        """Run the SQP until it gains little at no more than this violation, or until its allowance is spent."""
        gains, first = self._sqp.gains, self._iterations
        while self._iterations < self._allowance:
            self._iterations += 1
            self._monitor.announce(f"SQP iteration {self._iterations} on {self._coarsening.description}")
            is_near_limits = self._iterate.point.violation < _NEAR_LIMITS
            self._iterate.hessian.greatest_scale = _GREATEST_INNER_CURVATURE if is_near_limits else math.inf
            self._renew_stale_jacobian()
            has_stalled = self._sqp.step()
            least_tail = max(_TAIL_SHARE * sum(gains), _LEAST_TAIL * self.tolerance)
            is_slow = self._iterations - first > _TAIL_ITERATIONS and sum(gains[-_TAIL_ITERATIONS:]) < least_tail
            is_done = has_stalled or (is_slow and not polishes)
            if (is_done and self._iterate.point.violation < violation) or self._monitor.out_of_time():
                return

    def propose(self, least_strength: float, *, wakes: bool, polishes: bool) -> tuple[Point, NDArray]:
        """Return a better point of the corrected model, inside its limits if possible, and the multipliers there.

        `least_strength` is the smallest penalty parameter to use. With `wakes`, idle controls are first moved until
        they act. With `polishes`, small gains do not end the SQP.
        """
        iterate = self._iterate
        model = self._corrected(self._trust.matrix())
        iterate.strength = float(np.clip(iterate.strength, least_strength, _INNER_STRENGTH * least_strength))
        start = model.corrected(self._woken) if wakes else self._centre
        iterate.rebase(model, start, self.jacobian)
        self._linearised_at = self._coordinates.of(start)
        self._sqp.gains.clear()
        self._sqp.violations.clear()
        self._iterations = 0
        # The full model will find violations of its own, so precision here pays only near the end.
        aim = AIM if polishes else float(np.clip(_SHARE_OF_VIOLATION * self._centre.violation, AIM, RESTORABLE))
        self._iterate_until_slow(RESTORABLE, polishes=polishes)
        proposal = self._inside_limits(model, iterate.point, aim, 0.0)
        if self.is_costly(iterate.point, proposal):
            self._iterations = min(self._iterations, int(self._allowance) - _LEAST_ITERATIONS)
            self._iterate_until_slow(aim, polishes=False)
            proposal = iterate.point
        _log.debug(
            "The SQP ended after %d iterations with a violation of %.2e, under a penalty of %.2g.",
            self._iterations,
            proposal.violation,
            np.median(self._trust.diagonal()),
        )
        return proposal, iterate.force.copy()

    def is_costly(self, point: Point, nearby: Point) -> bool:
        """Return whether restoring a point's limits has lost more of the objective than their shadow prices explain.

        That happens where limits are nearly parallel. The SQP, which sees the objective, then finds a cheaper way in.
        """
        return point.objective - nearby.objective > _LOSS_PER_VIOLATION * point.violation * self.scale

    def restored(self, point: Point, margin: NDArray) -> Point:
        """Return a point near the full model's `point` that the coarse model finds inside the limits by `margin`."""
        self._monitor.announce(f"restoring the limits on {self._coarsening.description}")
        coarse = self._coarsening.calibrated(point)
        return self._inside_limits(coarse, coarse.evaluate(point.variables), max(AIM, margin.min()), margin)

    def _inside_limits(self, model: Reduced, point: Point, aim: float, margin: NDArray | float) -> Point:
        """Restore a coarse model's limits, with new Jacobians if the SQP's last one does not get there."""
        point = self._iterate.restored(point, aim / 2, margin, model)
        with suppress(ConvergenceError):
            for _ in range(_RESTORING_JACOBIANS):
                if (before := point.violation) <= max(AIM, aim - np.min(margin)):
                    break
                point = self._iterate.restored(point, aim / 2, margin, model, model.jacobian(point, point.rows))
                if point.violation > before / 2:
                    break
        return point

    def resize_trust_region(self, factor: NDArray | float) -> None:
        """Allow steps that are `factor` times as long, in all periods or in each."""
        self._trust.resize(factor)
        allowance = np.median(factor) ** _ALLOWANCE_POWER * self._allowance
        self._allowance = float(np.clip(allowance, _LEAST_ITERATIONS, _MOST_ITERATIONS))

    def loosen_trust_region(self) -> None:
        """Halve all errors that have been learnt, after a step that shows them to be too large."""
        self._trust.halve_errors()

    def avoid(self, trial: Point, gradient: NDArray, multipliers: NDArray, shortfall: float) -> None:
        """Learn from the full model's gradient at a refused plan which wells the coarse model has misjudged.

        `shortfall` is by how much the step gained less than predicted.
        """
        step, expected = self._expect(trial, multipliers)
        penalty = step @ self._trust.matrix() @ step / 2
        self._trust.learn(step, least_slope(self._derivative, gradient - expected), penalty + shortfall)
