"""The reduced SQP's outer logic: when to move the multipliers, stiffen the penalty, start afresh and stop."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError
from resopt.longterm.formulation import Point, Reduced
from resopt.longterm.solvers import elastic_qp
from resopt.longterm.solvers.sqp_iterate import Iterate, with_idle_controls_acting
from resopt.problem import TOLERANCE, Answer, Memory, Monitor

NO_FURTHER_GAIN = "no further gain was found"
ALREADY_OPTIMAL = "the starting plan is optimal already"
AT_KINK = "progress stalled at a kink, where the gradient does not vanish"
LEAST_VIOLATION = "the violation could not be made smaller"

AIM = 0.4 * TOLERANCE
"""The violation to reach, which leaves room for the final simulation to differ."""
_NEAR = 0.02
"""From this violation down, the limits can be restored directly."""
_STIFF, LAST_STRENGTH = 500.0, 1e6
_WINDOW, _FREE_WINDOW = 8, 3
"""Progress is judged over this many iterations, or over fewer while no limit presses."""
_CLOSED = 1e-5
"""A gap between intervals that no longer matters."""
_LEAST_SHARE = 0.02
"""Of the merit's unit. An objective nearer to zero than this would ask for digits that the simulator does not have."""
_MAX_RESTARTS = 4
_RESTORATIONS = 3
_CONFIRMING_ITERATIONS = 2
"""A small change in prices may leave an earlier optimum nearly stationary, so the gradient alone is not trusted."""


class _Kept(NamedTuple):
    """A point that may become the answer."""

    point: Point
    multipliers: NDArray
    score: float

    @property
    def sound(self) -> bool:
        return self.point.violation <= 2 * AIM and self.point.gap <= _CLOSED


class Search:
    """One run of the SQP."""

    def __init__(self, iterate: Iterate, monitor: Monitor, tolerance: float) -> None:
        self.iterate, self.monitor, self._tolerance = iterate, monitor, tolerance
        self.gains: list[float] = []
        self.violations: list[float] = []
        """At each recent move of the multipliers."""
        self.restarts, self.merit_at_restart = 0, np.inf
        self.best: _Kept | None = None
        self.remember(iterate.point)

    @property
    def tolerance(self) -> float:
        """In the merit's unit. After a start at a heavy loss, that unit is far larger than the objective has become."""
        it, history = self.iterate, self.monitor.history
        if not history or history[0].objective >= 0:
            return self._tolerance
        return self._tolerance * float(np.clip(abs(it.point.objective) / it.scale, _LEAST_SHARE, 1))

    @property
    def memory(self) -> Memory:
        """All that another run needs to go on as this one would."""
        own = {
            "gains": self.gains[-_WINDOW:],
            "violations": self.violations,
            "restarts": [self.restarts, self.merit_at_restart],
        }
        return self.iterate.memory | {name: np.array(values, float) for name, values in own.items()}

    def recall(self, memory: Memory) -> None:
        """Go on from another run's `memory`."""
        self.gains, self.violations = memory["gains"].tolist(), memory["violations"].tolist()
        self.restarts, self.merit_at_restart = memory["restarts"].tolist()

    def kept(self, point: Point) -> _Kept:
        it = self.iterate
        # A point earns nothing by leaning on the tolerance.
        score = point.objective / it.scale - it.force @ np.maximum(point.rows, 0)
        return _Kept(point, it.multipliers, score)

    def remember(self, point: Point) -> None:
        """Keep the best point so far that honours the limits."""
        present = self.kept(point)
        if present.sound and (self.best is None or present.score > self.best.score):
            self.best = present

    def step(self) -> bool:
        """One iteration. Returns whether progress has stalled."""
        it = self.iterate
        qp = it.subproblem()
        step = elastic_qp.solve(qp)
        negligible = -it.slope(step) < 1e-4 * self.tolerance
        trial = None if negligible else it.line_search(qp, step)
        point = trial or it.point
        self.gains.append(it.merit(it.point) - it.merit(point))
        stuck = trial is None and (negligible or it.age == 0)
        stalled = stuck or (len(self.gains) >= _WINDOW and sum(self.gains[-_WINDOW:]) < self.tolerance)

        # The multipliers move once the controls have less left to gain than they have.
        force = it.forces(point)
        if self.gains[-1] < np.sum((force - it.multipliers) ** 2 / it.penalty) / 2:
            it.multipliers = force
            self.violations.append(point.violation)
        lagging = len(self.violations) > 3 and point.violation > max(AIM, self.violations[-4] / 2)
        if lagging or (stalled and point.violation > AIM):
            self.violations.clear()
            if point.violation < _NEAR and (stalled or it.strength > _STIFF):
                nearby = it.restored(point, AIM)
                trial = nearby if nearby.violation <= AIM else trial
            if (trial or point).violation > AIM:
                it.strength = min(3 * it.strength, LAST_STRENGTH)

        if trial is not None:
            it.move(trial, qp, step)
        elif negligible:
            it.differentiate()
        else:
            it.restart(self.closed(), it.hessian.scale * (1 if it.age else 10))
        self.remember(it.point)
        return stalled or self.has_arrived()

    def has_arrived(self) -> bool:
        """Without multipliers to move, a few small gains at a stationary point are no mere pause."""
        recent = self.gains[-_FREE_WINDOW:]
        slow = len(recent) == _FREE_WINDOW and np.mean(recent) < self.tolerance / _WINDOW
        return bool(slow) and not self.iterate.force.any() and self.is_stationary()

    def closed(self) -> Point:
        """The present point without gaps."""
        it = self.iterate
        return it.shooting.evaluate(it.point.variables) if it.point.gap else it.point

    def try_again(self) -> bool:
        """At a stall, start afresh if controls lie idle or the gradient still promises much, while that pays."""
        it, shooting = self.iterate, self.iterate.shooting
        merit = it.force @ it.point.rows - it.point.objective / it.scale
        if self.restarts >= _MAX_RESTARTS or (self.restarts and abs(merit - self.merit_at_restart) < self.tolerance):
            return False
        plan = shooting.awakened(it.point)
        if np.array_equal(plan, it.point.plan) and self.is_stationary():
            return False
        self.restarts, self.merit_at_restart = self.restarts + 1, merit
        with suppress(ConvergenceError):
            it.restart(shooting.evaluate(shooting.variables(plan)), it.hessian.scale)
        self.gains.clear()
        return True

    def is_stationary(self) -> bool:
        """Whether moving every control by a hundredth of its range could gain little, to first order."""
        return self.iterate.stationarity.holds(self.tolerance)

    def _record(self) -> None:
        point, multipliers = self.iterate.point, self.iterate.multipliers * self.iterate.scale
        self.monitor.record(point.objective, point.violation, point.plan, multipliers, memory=self.memory)

    def confirmed_start(self) -> Answer | None:
        """Return the start as the answer if it is feasible and stationary, and a few iterations gain nothing."""
        it = self.iterate
        start = it.point
        if start.violation > TOLERANCE or not self.is_stationary():
            return None
        answer = it.stationarity.answer(it.shooting, start, it.scale, ALREADY_OPTIMAL)
        # Near the optimum the steps are short, so a stiff penalty costs nothing and keeps the plan feasible.
        it.strength = _STIFF
        it.differentiate()
        for _ in range(_CONFIRMING_ITERATIONS):
            if self.monitor.exhausted():
                return None
            self.step()
            self._record()
        return answer if sum(self.gains) < _CONFIRMING_ITERATIONS * self.tolerance else None

    def run(self) -> tuple[bool, str]:
        it, least = self.iterate, np.inf
        while not (reason := self.monitor.exhausted()):
            stalled = self.step()
            self._record()
            if it.point.violation <= AIM:
                if not stalled:
                    continue
                if it.point.gap > _CLOSED:
                    it.restart(self.closed(), it.hessian.scale)
                elif not self.try_again():
                    if self.is_stationary():
                        return True, NO_FURTHER_GAIN
                    return False, AT_KINK
            elif it.strength == LAST_STRENGTH and (stalled or not self.violations):
                # The penalty now outweighs the objective, so this is the least violation nearby.
                if it.point.violation > 0.95 * least and not self.try_again():
                    return False, LEAST_VIOLATION
                least = min(least, it.point.violation)
        return False, reason


def solve(
    shooting: Reduced,
    start: Point,
    multipliers: NDArray,
    monitor: Monitor,
    tolerance: float,
    memory: Memory | None = None,
) -> Answer:
    """Improve a point, which may break the limits."""
    is_warm = monitor.is_warm_start and not memory and not multipliers.any()
    point = start if memory or is_warm else with_idle_controls_acting(shooting, start)
    it = Iterate(shooting, point, multipliers, memory)
    if is_warm:
        it.estimate_multipliers()
    search = Search(it, monitor, tolerance)
    if memory:
        search.recall(memory)
        if monitor.best is not None and monitor.best.shape == point.plan.shape and (monitor.best != point.plan).any():
            with suppress(ConvergenceError):
                search.remember(shooting.evaluate(shooting.variables(monitor.best)))
    search.remember(start)
    try:
        if is_warm and (answer := search.confirmed_start()):
            return answer
        converged, reason = search.run()
        if it.point.gap > _CLOSED:
            it.point = search.closed()
        for _ in range(_RESTORATIONS if len(monitor.history) < monitor.stage_end else 0):
            if (before := it.point.violation) <= AIM:
                break
            it.linearise()
            it.point = it.restored(it.point, AIM)
            if it.point.violation > 0.9 * before:
                break
    except ConvergenceError as error:
        converged, reason = False, str(error)
    last = search.kept(it.point)
    if search.best is not None and not (last.sound and last.score > search.best.score - max(tolerance, 1e-4)):
        last = search.best
    if not converged:
        return Answer(last.point.plan, False, reason)
    if last.point is not it.point:
        it.multipliers = last.multipliers
        it.restart(last.point, it.hessian.scale)
    return it.stationarity.answer(shooting, it.point, it.scale, reason)
