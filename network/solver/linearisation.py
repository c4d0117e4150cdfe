"""The linearisation of a circuit's branches, which repeats the pressure traverse only where the flow has changed.

The traverse is most of an iteration's work. In a large network most branches settle early, while a few wells near
their death need many more iterations. So a branch that has hardly changed follows the tangent plane of its last
traverse. A solution is accepted only once every branch has been traversed at that very solution.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from network.solver.equations import (
    BY_OUTLET_PRESSURE,
    BY_OWN_UNKNOWN,
    DERIVATIVE_COUNT,
    JUNCTION_SIZE,
    PRESSURE,
    WATER_SHARE,
    BranchTerms,
    NetworkUnknowns,
    assemble_branch_terms,
    compute_pressure_residual,
    gather_branch_ends,
)
from network.topology import Circuit, select_branches

_MAX_BRANCHES_AT_ONCE = 128
"""A circuit with no more branches is always traversed whole, since little would be saved."""
_BATCH_BRANCHES = 64
"""A larger circuit is traversed in batches of this many. On fewer, starting a kernel takes longer than running it."""
_MAX_RELATIVE_CHANGE = 3e-3
"""A branch is traversed again once an argument has changed by this share. Till then it errs by less than a millibar."""
_ARGUMENT_OFFSETS = np.array([0.0, 0.1, 0.01, 20.0, 0.0])
"""For that share, these are added to the arguments' sizes, since a small share of a phase or 0 C is nothing special."""


class TangentPlanes(NamedTuple):
    """The result of each branch's last pressure traverse, with its derivatives."""

    arguments: Float[Array, "branches 5"]
    """The branch's own unknown, its inlet junction's shares and temperature, and the pressure at its outlet."""
    values: Float[Array, "branches 2"]
    """The pressure residual in bar if the inlet junction were at zero pressure, and the outlet temperature (C)."""
    slopes: Float[Array, "branches 2 5"]
    """The derivatives of the values with respect to the arguments."""


def make_empty_planes(branch_count: int) -> TangentPlanes:
    """Return the tangent planes of branches that have not been traversed yet."""
    return TangentPlanes(
        arguments=jnp.full((branch_count, DERIVATIVE_COUNT), jnp.nan, float),
        values=jnp.zeros((branch_count, 2)),
        slopes=jnp.zeros((branch_count, 2, DERIVATIVE_COUNT)),
    )


def gather_arguments(circuit: Circuit, unknowns: NetworkUnknowns) -> Float[Array, "branches 5"]:
    """Return the arguments of each branch's traverse, in the order of `TangentPlanes.arguments`."""
    inlet, outlet = gather_branch_ends(circuit, unknowns)
    return jnp.column_stack([unknowns.branches, inlet[:, WATER_SHARE:], outlet[:, PRESSURE]])


def _traverse_with_slopes(circuit: Circuit, arguments: Array) -> TangentPlanes:
    """Traverse all branches. They do not depend on each other, so each of five perturbations serves them all."""

    def perturb(change: Array) -> tuple[Array, Array]:
        moved = arguments + change
        inlet = jnp.pad(moved[:, WATER_SHARE:JUNCTION_SIZE], ((0, 0), (1, 0)))
        residual, profiles = compute_pressure_residual(
            circuit, moved[:, BY_OWN_UNKNOWN], inlet, moved[:, BY_OUTLET_PRESSURE:]
        )
        values = jnp.stack([residual, profiles.temperature[-1]], axis=1)
        return values, values

    slopes, values = jax.jacfwd(perturb, has_aux=True)(jnp.zeros(DERIVATIVE_COUNT))
    return TangentPlanes(arguments, values, slopes)


def update_planes(
    circuit: Circuit, planes: TangentPlanes, unknowns: NetworkUnknowns, must_be_exact: Array
) -> tuple[TangentPlanes, Array]:
    """Traverse the branches that have moved far from their last traverse or, if `must_be_exact`, have moved at all.

    Returns:
        The tangent planes, and whether every branch's plane now touches at `unknowns`.
    """
    arguments = gather_arguments(circuit, unknowns)
    count = len(arguments)
    if count <= _MAX_BRANCHES_AT_ONCE:
        return _traverse_with_slopes(circuit, arguments), jnp.bool_(True)
    allowed = jnp.where(must_be_exact, 0.0, _MAX_RELATIVE_CHANGE) * (jnp.abs(arguments) + _ARGUMENT_OFFSETS)
    is_stale = ~(jnp.abs(arguments - planes.arguments) <= allowed).all(1)
    # The branches that are not stale come last, and fill the last batch.
    queue = jnp.argsort(~is_stale, stable=True)
    stale_count = is_stale.sum()

    def traverse_batch(carry: tuple[Any, TangentPlanes]) -> tuple[Any, TangentPlanes]:
        done, planes = carry
        chosen = lax.dynamic_slice_in_dim(queue, done, _BATCH_BRANCHES)
        new = _traverse_with_slopes(select_branches(circuit, chosen), arguments[chosen])
        return done + _BATCH_BRANCHES, jax.tree.map(lambda old, part: old.at[chosen].set(part), planes, new)

    _, planes = lax.while_loop(lambda carry: carry[0] < stale_count, traverse_batch, (0, planes))
    return planes, (planes.arguments == arguments).all()


def linearise_terms(
    circuit: Circuit, planes: TangentPlanes, unknowns: NetworkUnknowns
) -> tuple[BranchTerms, BranchTerms]:
    """Return the branch terms by the tangent planes, and their derivatives along a new last axis.

    The derivatives are with respect to `TangentPlanes.arguments`. The others are known in closed form.
    """
    inlet, outlet = gather_branch_ends(circuit, unknowns)
    distance = gather_arguments(circuit, unknowns) - planes.arguments
    values = planes.values + (planes.slopes * distance[:, None]).sum(2)

    def differentiate(change: Array, value_changes: Array) -> tuple[BranchTerms, BranchTerms]:
        inlet_change = jnp.broadcast_to(change[:JUNCTION_SIZE].at[PRESSURE].set(0), inlet.shape)
        own_change = jnp.full(len(inlet), change[BY_OWN_UNKNOWN])
        return jax.jvp(assemble, (unknowns.branches, inlet, values), (own_change, inlet_change, value_changes))

    def assemble(unknown: Array, inlet: Array, values: Array) -> BranchTerms:
        residual, outlet_temperature = values.T
        residual -= jnp.where(circuit.branches.live, inlet[:, PRESSURE], 0.0)
        return assemble_branch_terms(circuit, unknown, inlet, outlet, residual, outlet_temperature)

    return jax.vmap(differentiate, (0, 2), (None, -1))(jnp.eye(DERIVATIVE_COUNT), planes.slopes)
