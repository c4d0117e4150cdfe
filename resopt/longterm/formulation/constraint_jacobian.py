"""The Jacobian of the constraint rows in the scaled controls, kept in factors.

Tangents go forward through the periods, and each period adds one for each of its own controls. A
reservoir forgets the details of its past, so when there are too many the old ones are compressed to their
leading singular vectors. The cost then grows with the number of steps, not with steps times periods.
"""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from reservoir import LANES, Results, State, Sweep
from resopt.problem import CELL_QUANTITIES, RowLayout

if TYPE_CHECKING:
    from resopt.longterm.formulation.multiple_shooting import Shooting, Shot

_MEMORY = 16
"""The least number of tangents that are kept from earlier periods."""


class _Block(NamedTuple):
    """Over `steps`, the results change by `tangents` times `basis @ step`."""

    steps: range
    tangents: Results
    basis: NDArray

    @property
    def well_volumes(self) -> NDArray:
        """By well and variable: the derivatives of the liquid that flows over these steps."""
        return self.tangents.volumes.sum((0, -1)).T @ self.basis


def _compress(sweep: Sweep, basis: NDArray, keep: int) -> tuple[Sweep, NDArray]:
    fields = [np.asarray(values) for values in (*sweep.state, sweep.memory)]
    gram = sum(part / (np.trace(part) + 1e-300) for part in (values @ values.T for values in fields))
    rotation = np.linalg.eigh(gram)[1][:, ::-1].T.copy()
    rotation[keep:] = 0
    pressure, saturation, memory = jax.device_put([rotation @ values for values in fields])
    return sweep._replace(state=State(pressure, saturation), memory=memory), rotation @ basis


def _blocks(shooting: "Shooting", point: "Shot", cells: NDArray, *, exact: bool) -> Iterator[_Block]:
    problem, trajectory = shooting.problem, point.trajectory
    periods, count = point.plan.shape
    width = -(-(count + max(_MEMORY, count)) // LANES) * LANES
    own = np.arange(count)
    # An exact Jacobian takes one sweep for each group of periods whose controls fit the width.
    group = width // count if exact else periods
    for first in range(0, periods, group):
        sweep, basis, used = trajectory.sweep(width), np.zeros((width, point.plan.size)), 0
        for period in range(first, periods):
            limits = np.zeros((width, 1, *problem.schedule.controls.limits.shape[1:]))
            if period < first + group:
                if used + count > width:
                    used = width - count
                    sweep, basis = _compress(sweep, basis, used)
                basis = basis.copy()
                basis[used + own, period * count + own] = 1.0
                limits[used + own, 0, problem.column("well"), problem.column("mode")] = shooting.unit[period]
                used += count
            steps = problem.period_steps[period]
            sweep, tangents = trajectory.push(sweep, steps, limits, cells)
            yield _Block(steps, tangents, basis)


class Jacobian:
    """The derivatives of the rows in `covered`. It holds no model, so it is cheap to send and to keep."""

    def __init__(self, layout: RowLayout, unit: NDArray, closeness: NDArray) -> None:
        """Until `differentiate`, it has only the limits on change. The cells of highest `closeness` are covered."""
        self._layout, self._unit, self._size = layout, unit, unit.size
        self.covered, self._by_step, self._nearest = layout.covered(closeness)
        self._factors: list[tuple[range, NDArray, NDArray]] = []
        self._by_total: NDArray | None = None
        self._own = np.zeros((*layout.shapes[2], self._size))
        self.well_volumes = np.zeros(0)

    def differentiate_volumes(self, shooting: "Shooting", point: "Shot", *, exact: bool) -> None:
        """Add the wells' volumes alone, where no row depends on the simulation."""
        blocks = _blocks(shooting, point, shooting.measure.cells[self._nearest], exact=exact)
        self._add_volumes(shooting, point, blocks)

    def _add_volumes(self, shooting: "Shooting", point: "Shot", blocks: Iterable[_Block]) -> None:
        if not self.well_volumes.size:
            self.well_volumes = np.zeros((*point.well_volumes.shape, self._size))
        for block in blocks:
            self.well_volumes[shooting.problem.period[block.steps.start]] += block.well_volumes

    def differentiate(self, shooting: "Shooting", point: "Shot", *, exact: bool, volumes: bool = False) -> None:
        """Add the rows that depend on the simulation, and with `volumes` the wells' volumes."""
        measure, cells = shooting.measure, shooting.measure.cells[self._nearest]
        count = cells.shape[1] // max(len(measure.cell_limits), 1)
        by_rate, by_total = measure.step_jacobian(point.results)
        if by_total.any():
            self._by_total, self._totals = by_total, np.zeros((len(by_total), 3, self._size))
        if len(self._own):
            own_rates, own_volumes, direct = measure.own_jacobian(point.results, point.plan)
            self._own += (direct * self._unit).reshape(self._own.shape)
        for block in _blocks(shooting, point, cells, exact=exact):
            if volumes:
                self._add_volumes(shooting, point, [block])
            steps, (rates, produced, states), basis = block
            assert states is not None
            here = slice(steps.start, steps.stop)
            parts = [np.einsum("tlwo,tdwo->tld", by_rate[here], rates, optimize=True)]
            for index, limit in enumerate(measure.cell_limits):
                state = states[CELL_QUANTITIES.index(limit.quantity)][..., index * count : (index + 1) * count]
                parts.append(state.transpose(0, 2, 1) * (limit.sign / limit.scale))
            self._factors.append((steps, np.concatenate(parts, axis=1).reshape(-1, len(basis)), basis))
            if self._by_total is not None:
                self._totals[here] += produced.sum(2).transpose(0, 2, 1) @ basis
            if len(self._own):
                pairs = ((own_rates, rates), (own_volumes, produced))
                self._own += (
                    sum(np.tensordot(seed[:, here], part, ((1, 2, 3), (0, 2, 3))) for seed, part in pairs) @ basis
                )
        if self._by_total is not None:
            np.cumsum(self._totals, axis=0, out=self._totals)

    def rows(self, which: NDArray) -> NDArray:
        """Dense rows, for rising positions in `covered`."""
        matrix = np.zeros((len(which), self._size))
        width = self._by_step.shape[1]
        for steps, left, basis in self._factors:
            here = slice(*np.searchsorted(which, [steps.start * width, steps.stop * width]))
            matrix[here] += left[which[here] - steps.start * width] @ basis
        own, change = np.searchsorted(which, [self._by_step.size, self._by_step.size + len(self._own)])
        if self._by_total is not None:
            step, limit = np.divmod(which[:own], width)
            for row in np.flatnonzero(limit < self._by_total.shape[1]):
                matrix[row] += self._by_total[step[row], limit[row]] @ self._totals[step[row]]
        matrix[own:change] = self._own[which[own:change] - self._by_step.size]
        if change < len(which):
            places = which[change:] - self._by_step.size - len(self._own)
            period, side, column = np.unravel_index(places, self._layout.shapes[3])
            factor, control = (2 * side - 1) / self._layout.change_scale[column], self._layout.changing[column]
            for later, sign in ((0, -1), (1, 1)):
                variable = np.ravel_multi_index((period + later, control), self._unit.shape)
                matrix[np.arange(change, len(which)), variable] = sign * factor * self._unit.ravel()[variable]
        return matrix

    def times(self, step: NDArray) -> NDArray:
        """The change of every covered row along a step."""
        by_step = np.zeros(self._by_step.shape)
        for steps, left, basis in self._factors:
            by_step[steps.start : steps.stop] += (left @ (basis @ step)).reshape(len(steps), -1)
        if self._by_total is not None:
            by_step[:, : self._by_total.shape[1]] += np.einsum("tlv,tv->tl", self._by_total, self._totals @ step)
        moves = np.diff((step.reshape(self._unit.shape) * self._unit)[:, self._layout.changing], axis=0)
        change = np.stack([-moves, moves], axis=1) / self._layout.change_scale
        return np.concatenate([by_step.ravel(), self._own @ step, change.ravel()])
