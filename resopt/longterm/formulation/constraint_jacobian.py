"""The Jacobian of the constraints in the scaled controls, by forward sensitivities and stored in low-rank factors.

Tangent directions go forward through the control periods, and each period adds one direction for each of its controls.
A reservoir forgets the details of its past, so when there are too many directions, the old ones are compressed to their
leading singular vectors. The cost then grows with the number of steps, and not with steps times periods.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import TANGENT_THREAD_COUNT, TOTAL_RATE_WEIGHTS, ReportStepResults, SensitivityState, Trajectory
from resopt.longterm.formulation.reduced_problem import ShootingPoint
from resopt.problem import CELL_QUANTITIES, ConstraintLayout, ControlProblem, ObjectiveAndConstraints

_MIN_PAST_DIRECTIONS = 16
"""At least this many tangent directions are kept for earlier periods. More cost time, and improve the Jacobian."""
_TINY = 1e-300
"""This avoids a division by zero for a part of the state whose tangents all vanish."""


class _PeriodTangents(NamedTuple):
    """One control period's sensitivities: a step s in the variables changes its results by tangents . basis . s."""

    steps: range
    """The period's report steps."""
    tangents: ReportStepResults
    """The tangents of the results, with an axis of directions after that of the report steps."""
    basis: NDArray
    """By direction and variable: how far a unit step in the variable moves along the direction."""

    @property
    def well_volumes(self) -> NDArray:
        """By well and variable: the derivatives of the total volume that flows in this period, in m3."""
        return (self.tangents.volumes.sum(0) @ TOTAL_RATE_WEIGHTS).T @ self.basis


class _PeriodFactors(NamedTuple):
    """The Jacobian's rows for the limits in one control period's report steps, as the product `left @ basis`."""

    steps: range
    left: NDArray
    """By constraint and tangent direction."""
    basis: NDArray
    """By tangent direction and variable."""


def _compress_tangents(
    trajectory: Trajectory, tangent_state: SensitivityState, basis: NDArray, kept_count: int
) -> tuple[SensitivityState, NDArray]:
    """Rotate the tangent directions to their singular vectors, and set all but the leading `kept_count` to zero.

    The state's fields and the auxiliary state count equally, since the Gram matrix of each is divided by its trace.
    The basis is rotated in the same way.
    """
    grams = trajectory.compute_gram_matrices(tangent_state)
    _, eigenvectors = np.linalg.eigh(sum(gram / (np.trace(gram) + _TINY) for gram in grams))
    rotation = eigenvectors[:, ::-1].T.copy()
    rotation[kept_count:] = 0
    return trajectory.combine_directions(tangent_state, rotation), rotation @ basis


def _propagate_tangents(
    problem: ControlProblem, point: ShootingPoint, control_scale: NDArray, cells: NDArray, *, exact: bool
) -> Iterator[_PeriodTangents]:
    """Yield the forward sensitivities of each control period, with the states of `cells`, which are by report step.

    Without `exact`, there is one pass through the horizon, which compresses the directions whenever they run out. With
    `exact`, there is one pass for each group of periods whose controls fit the directions. A period is then yielded
    once in each pass that reaches it, and its contributions add up.
    """
    period_count, control_count = point.plan.shape
    needed = control_count + max(_MIN_PAST_DIRECTIONS, control_count)
    # The number is rounded up, so that the threads get equal shares.
    direction_count = -(-needed // TANGENT_THREAD_COUNT) * TANGENT_THREAD_COUNT
    periods_per_pass = direction_count // control_count if exact else period_count
    controls = np.arange(control_count)
    wells = problem.get_control_field("well")
    # The rates of water and of gas of one injector share a column of its limits, and so must keep to their own steps.
    alternates = np.ptp(problem.schedule.controls.injects_gas.astype(int), axis=0).any()
    acts = problem.is_well_open.T if alternates else np.ones((control_count, 1))
    for first_period in range(0, period_count, periods_per_pass):
        tangent_state = point.trajectory.make_zero_sensitivities(direction_count)
        basis = np.zeros((direction_count, point.plan.size))
        used = 0
        for period in range(first_period, period_count):
            limit_tangents = np.zeros((direction_count, acts.shape[1], *problem.schedule.controls.limits.shape[1:]))
            if period < first_period + periods_per_pass:
                if used + control_count > direction_count:
                    used = direction_count - control_count
                    tangent_state, basis = _compress_tangents(point.trajectory, tangent_state, basis, used)
                directions = used + controls
                basis = basis.copy()  # The earlier periods keep theirs.
                basis[directions, period * control_count + controls] = 1.0
                limit_tangents[directions, :, wells, problem.get_control_field("mode")] = (
                    control_scale[period, :, None] * acts
                )
                used += control_count
            steps = problem.period_steps[period]
            tangent_state, tangents = point.trajectory.forward_sensitivities(
                tangent_state, steps, limit_tangents, cells
            )
            yield _PeriodTangents(steps, tangents, basis)


class FactoredJacobian:
    """The constraint Jacobian of one reservoir, stored as low-rank factors for each control period.

    The rows are, in order: the limits on wells, equipment and the tightest cells, report step by report step; the
    user's constraints; and the limits on change. A new object has only the last of these, which need no simulation,
    until `differentiate` adds the others. It holds no model, so it is cheap to keep and to send between processes.

    Args:
        layout: The layout of the constraints.
        control_scale: By period and control: the change of the control per unit of its variable.
        closeness: By constraint. In each report step, the cells with the highest values get a row.
    """

    def __init__(self, layout: ConstraintLayout, control_scale: NDArray, closeness: NDArray) -> None:
        self._layout = layout
        self._control_scale = control_scale
        self._variable_count = control_scale.size
        self.covered, self._covered_by_step, self._tightest_cells = layout.select_jacobian_rows(closeness)
        self._factors: list[_PeriodFactors] = []
        self._by_total: NDArray | None = None
        """By report step, limit and phase: the derivatives in the field's cumulative volumes, unless all are zero."""
        self._total_derivatives = np.zeros(0)
        """By report step, phase and variable: the derivatives of those cumulative volumes."""
        self._user_rows = np.zeros((layout.change_start - layout.user_start, self._variable_count))
        self.well_volumes = np.zeros(0)

    def differentiate(
        self,
        problem: ControlProblem,
        functions: ObjectiveAndConstraints,
        point: ShootingPoint,
        *,
        exact: bool,
        with_volumes: bool = False,
    ) -> None:
        """Compute the rows that depend on the simulation, and if asked the derivatives of the wells' volumes."""
        by_rate, by_total = functions.step_jacobian(point.results)
        if by_total.any():
            step_count, _, phase_count = by_total.shape
            self._by_total = by_total
            self._total_derivatives = np.zeros((step_count, phase_count, self._variable_count))
        if len(self._user_rows):
            user_by_rate, user_by_volume, user_by_plan = functions.user_constraint_jacobian(point.results, point.plan)
            self._user_rows += (user_by_plan * self._control_scale).reshape(self._user_rows.shape)
        cells = functions.active_cells[self._tightest_cells]
        for period in _propagate_tangents(problem, point, self._control_scale, cells, exact=exact):
            steps = slice(period.steps.start, period.steps.stop)
            tangents = period.tangents
            if with_volumes:
                self._add_well_volumes(problem, point, period)
            self._add_factors(functions, by_rate[steps], period)
            if self._by_total is not None:
                self._total_derivatives[steps] += tangents.volumes.sum(2).transpose(0, 2, 1) @ period.basis
            if len(self._user_rows):
                steps_wells_outputs = ((1, 2, 3), (0, 2, 3))
                through_rates = np.tensordot(user_by_rate[:, steps], tangents.rates, steps_wells_outputs)
                through_volumes = np.tensordot(user_by_volume[:, steps], tangents.volumes, steps_wells_outputs)
                self._user_rows += (through_rates + through_volumes) @ period.basis
        if self._by_total is not None:
            np.cumsum(self._total_derivatives, axis=0, out=self._total_derivatives)

    def differentiate_volumes(
        self, problem: ControlProblem, functions: ObjectiveAndConstraints, point: ShootingPoint, *, exact: bool
    ) -> None:
        """Compute only the derivatives of the wells' volumes, for a problem with no constraint on the simulation."""
        cells = functions.active_cells[self._tightest_cells]
        for period in _propagate_tangents(problem, point, self._control_scale, cells, exact=exact):
            self._add_well_volumes(problem, point, period)

    def rows(self, indices: NDArray) -> NDArray:
        """Return the rows at these ascending positions in `covered`, as a dense array."""
        matrix = np.zeros((len(indices), self._variable_count))
        rows_per_step = self._covered_by_step.shape[1]
        for factors in self._factors:
            first_row = factors.steps.start * rows_per_step
            wanted = slice(*np.searchsorted(indices, [first_row, factors.steps.stop * rows_per_step]))
            matrix[wanted] += factors.left[indices[wanted] - first_row] @ factors.basis

        first_user_row = self._covered_by_step.size
        first_change_row = first_user_row + len(self._user_rows)
        user_start, change_start = np.searchsorted(indices, [first_user_row, first_change_row])
        if self._by_total is not None:
            step, limit = np.divmod(indices[:user_start], rows_per_step)
            for row in np.flatnonzero(limit < self._by_total.shape[1]):
                matrix[row] += self._by_total[step[row], limit[row]] @ self._total_derivatives[step[row]]
        matrix[user_start:change_start] = self._user_rows[indices[user_start:change_start] - first_user_row]
        if change_start < len(indices):
            matrix[change_start:] = self._form_change_rows(indices[change_start:] - first_change_row)
        return matrix

    def times(self, step: NDArray) -> NDArray:
        """Return the first-order change of every covered constraint along a step in the variables."""
        by_step = np.zeros(self._covered_by_step.shape)
        for factors in self._factors:
            change = factors.left @ (factors.basis @ step)
            by_step[factors.steps.start : factors.steps.stop] += change.reshape(len(factors.steps), -1)
        if self._by_total is not None:
            total_changes = self._total_derivatives @ step
            by_step[:, : self._by_total.shape[1]] += np.einsum("tlv,tv->tl", self._by_total, total_changes)
        plan_change = step.reshape(self._control_scale.shape) * self._control_scale
        rises = np.diff(plan_change[:, self._layout.change_limited_controls], axis=0)
        change_limits = np.stack([-rises, rises], axis=1) / self._layout.change_scale
        return np.concatenate([by_step.ravel(), self._user_rows @ step, change_limits.ravel()])

    def _add_well_volumes(self, problem: ControlProblem, point: ShootingPoint, period: _PeriodTangents) -> None:
        """Add one period's sensitivities to the derivatives of the wells' volumes."""
        if not self.well_volumes.size:
            self.well_volumes = np.zeros((*point.well_volumes.shape, self._variable_count))
        self.well_volumes[problem.period[period.steps.start]] += period.well_volumes

    def _add_factors(self, functions: ObjectiveAndConstraints, by_rate: NDArray, period: _PeriodTangents) -> None:
        """Store the factors of one period's limits on wells, equipment and cells.

        `by_rate` holds the limits' derivatives in the wells' outputs, by the period's step, limit, well and output.
        """
        states = period.tangents.states
        assert states is not None
        cells_per_limit = self._tightest_cells.shape[1] // max(len(functions.cell_limits), 1)
        parts = [np.einsum("tlwo,tdwo->tld", by_rate, period.tangents.rates, optimize=True)]
        for index, limit in enumerate(functions.cell_limits):
            cells = slice(index * cells_per_limit, (index + 1) * cells_per_limit)
            cell_tangents = states[CELL_QUANTITIES.index(limit.quantity)][..., cells]
            parts.append(cell_tangents.transpose(0, 2, 1) * (limit.sign / limit.scale))
        left = np.concatenate(parts, axis=1).reshape(-1, len(period.basis))
        self._factors.append(_PeriodFactors(period.steps, left, period.basis))

    def _form_change_rows(self, indices: NDArray) -> NDArray:
        """Return the dense rows of some limits on change, given their indices within that block.

        Each row has two entries: one for a control in a period, and one for the same control in the next period.
        """
        period, side, column = np.unravel_index(indices, self._layout.change_shape)
        # Side 0 limits the fall of a control, and side 1 its rise.
        factor = (2 * side - 1) / self._layout.change_scale[column]
        control = self._layout.change_limited_controls[column]
        matrix = np.zeros((len(indices), self._variable_count))
        for periods_later, sign in ((0, -1), (1, 1)):
            variable = np.ravel_multi_index((period + periods_later, control), self._control_scale.shape)
            matrix[np.arange(len(indices)), variable] = sign * factor * self._control_scale.ravel()[variable]
        return matrix
