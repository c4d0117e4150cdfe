"""The linear system of a Newton step on a circuit.

Each branch's unknown is eliminated by its own equation. That leaves a sparse Schur complement in the junctions'
unknowns. Arrays with a last axis of 8 have the four columns of a branch's inlet junction, and then those of its outlet.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from network.solver.equations import (
    BY_OWN_UNKNOWN,
    JUNCTION_SIZE,
    PRESSURE,
    VOLUME_BALANCE,
    BranchTerms,
    NetworkUnknowns,
    gather_branch_ends,
    gather_or_zero,
    sum_by_junction,
)
from network.solver.sparse_lu import SparseFactors, factorise_sparse
from network.topology import Circuit

_LEAK = 1e-8
"""A conductance in m3/day per bar of an inactive branch, in the Jacobian only, to keep sealed junctions regular."""
_MIN_SLOPE = 1e-8
"""A floor in bar per m3/day on the size of a branch's own slope, by which its elimination divides."""


class NetworkJacobian(NamedTuple):
    """The Jacobian of a circuit's equations, with the branches eliminated and the junctions' matrix factorised."""

    slope: Float[Array, " branches"]
    """The derivative of each branch's equation with respect to its own unknown."""
    row: Float[Array, "branches 8"]
    """The derivatives of each branch's equation with respect to the unknowns of the junctions at its ends."""
    column: Float[Array, "branches 8"]
    """The derivatives of those junctions' equations with respect to the branch's unknown."""
    scale: Float[Array, "junctions 4"]
    """The factor by which each junction's equation is scaled in the matrix."""
    factors: SparseFactors
    """The factors of the junctions' matrix."""

    def count_unstable_modes(self, circuit: Circuit) -> Int[Array, " branches"]:
        """Return for each branch the least number of modes in which the flow in its connected component runs away.

        With all junctions held fixed, each branch with a negative slope is such a mode. Freeing a junction's unknowns
        changes the number by one for each pivot of reversed sign. Where only pressures and rates interact, each such
        pivot removes a mode (Sylvester's law of inertia), and the count is exact. Feedback through the composition can
        add a mode instead, so a pair of modes of that kind may be missed.
        """
        branches = circuit.branches
        assert circuit.elimination is not None
        junction_group = jax.ops.segment_max(branches.group, branches.inlet, len(circuit.has_way_out))
        # A junction loses inflow as its pressure rises, so pivots are usually negative. So are those of padding.
        reversed_pivots = (self.factors.pivots > 0).sum(-1).ravel()
        counts = jnp.concatenate([-reversed_pivots, self.slope < 0])
        groups = jnp.concatenate([junction_group[circuit.elimination.fronts[..., 0].ravel()], branches.group])
        modes = jax.ops.segment_sum(counts, groups, len(self.slope))[branches.group]
        return jnp.maximum(modes, modes % 2)

    def solve(self, circuit: Circuit, residual: NetworkUnknowns) -> NetworkUnknowns:
        """Return the Newton step: the change in the unknowns that removes `residual` to first order."""
        branches = circuit.branches
        eliminated = self.column * (residual.branches / self.slope)[:, None]
        at_inlets = sum_by_junction(circuit, eliminated[:, :JUNCTION_SIZE], branches.inlet)
        at_outlets = sum_by_junction(circuit, eliminated[:, JUNCTION_SIZE:], branches.outlet)
        assert circuit.elimination is not None
        junctions = self.factors.solve(circuit.elimination, (at_inlets + at_outlets - residual.junctions) * self.scale)
        at_ends = jnp.concatenate(gather_branch_ends(circuit, residual._replace(junctions=junctions)), axis=1)
        return NetworkUnknowns(-(residual.branches + (self.row * at_ends).sum(1)) / self.slope, junctions)


def factorise_jacobian(
    circuit: Circuit,
    terms: BranchTerms,
    derivatives: BranchTerms,
    is_active: Bool[Array, " branches"],
    slope: Array,
    mixing: Array | float = 1.0,
) -> NetworkJacobian:
    """Assemble and factorise the Jacobian of a circuit's equations.

    Args:
        circuit: The circuit.
        terms: The branch terms, from `linearise_terms`.
        derivatives: Their derivatives, from `linearise_terms`.
        is_active: The branches whose pressure equation applies. The others keep their unknown.
        slope: The derivative of each active branch's pressure residual with respect to its own unknown. The caller may
            have changed it, to damp the step.
        mixing: For each branch, a factor on the effect of its rate on its outlet's shares and temperature.
    """
    branches = circuit.branches
    size = JUNCTION_SIZE

    # The derivative by the branch's own unknown makes way for that by its inlet pressure, which is -1.
    row = jnp.pad(derivatives.pressure_residual.at[:, PRESSURE].set(-1), ((0, 0), (0, size - 1)))
    row = row * jnp.where(is_active, 1.0, _LEAK * branches.live)[:, None]
    slope = jnp.where(is_active, jnp.where(jnp.abs(slope) < _MIN_SLOPE, _MIN_SLOPE, slope), 1.0)
    by_own_unknown = derivatives.contributions[..., BY_OWN_UNKNOWN]
    at_outlet = by_own_unknown * jnp.where(jnp.arange(size) == VOLUME_BALANCE, 1.0, jnp.reshape(mixing, (-1, 1)))
    column = jnp.pad(at_outlet, ((0, 0), (size, 0))).at[:, VOLUME_BALANCE].set(-1.0 * ~branches.rate_controlled)

    # Each branch adds an 8 x 8 block: its direct effect on its outlet's balances, less its eliminated unknown's.
    by_inlet = derivatives.contributions[..., :size].at[..., PRESSURE].set(0)
    by_outlet = -terms.weights[..., None] * jnp.eye(size)
    direct = jnp.concatenate([by_inlet, by_outlet], axis=2)
    blocks = jnp.pad(direct, ((0, 0), (size, 0), (0, 0))) - (column / slope[:, None])[..., None] * row[:, None]

    weights = sum_by_junction(circuit, terms.weights, branches.outlet)
    scale = circuit.has_way_out[:, None] / jnp.where(weights > 0, weights, 1.0)
    ends = jnp.stack([branches.inlet, branches.outlet], axis=1)
    blocks = (blocks.reshape(-1, 2, size, 2, size) * gather_or_zero(scale, ends)[..., None, None]).swapaxes(2, 3)

    # A junction with no way out stays as it is, and so does the content of one that nothing leads to.
    is_frozen = ~circuit.has_way_out[:, None] | (weights == 0).at[:, PRESSURE].set(False)
    assert circuit.elimination is not None
    factors = factorise_sparse(circuit.elimination, -1.0 * is_frozen, blocks)
    return NetworkJacobian(slope=slope, row=row, column=column, scale=scale, factors=factors)
