"""The division of a large pipe network into subnetworks that can be solved independently.

Parts that meet only at separators or sources, whose pressures are fixed, do not affect each other. Such parts are
grouped and padded to one size, so that one compiled solver serves them all.

The solver takes the subnetworks one at a time. Solved as a whole, every part would iterate until the most awkward had
converged.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int
from numpy.typing import NDArray

from network.topology.circuit import Branches, Circuit, Subnetworks, select_branches
from network.topology.elimination import BranchEnds, EliminationOrder, plan_eliminations

_MAX_UNDIVIDED_BRANCHES = 300
"""A circuit with no more branches than this is solved as a whole, since an iteration on all of them is still cheap."""
_MIN_SUBNETWORK_BRANCHES = 64
"""The least capacity of a subnetwork. On fewer branches, starting each kernel takes longer than running it."""
_MIN_SIZE_RATIO = 1.5
"""A circuit is divided only if it has more than this multiple of a subnetwork's branches; else little is gained."""


def label_connected_branches(inlet: NDArray, outlet: NDArray) -> Int[np.ndarray, " branches"]:
    """Label each branch with the lowest index among the branches that junctions connect it to.

    `inlet` and `outlet` hold each branch's junctions, with -1 for a terminal. Terminals connect nothing.
    """
    from scipy.sparse import csgraph, csr_array

    # The graph's vertices are the branches, followed by the junctions.
    count = len(inlet)
    junctions = np.r_[inlet, outlet]
    is_junction = junctions >= 0
    branches = np.tile(np.arange(count), 2)[is_junction]
    size = count + junctions.max() + 1
    adjacency = csr_array((np.ones(len(branches)), (branches, count + junctions[is_junction])), shape=(size, size))
    _, component = csgraph.connected_components(adjacency, directed=False)
    _, first_branch, label = np.unique(component[:count], return_index=True, return_inverse=True)
    return first_branch[label]


def _tabulate_members(subnetwork: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """List the members (branches or junctions) of `count` subnetworks, given the subnetwork of each member.

    Returns:
        A table with a row for each subnetwork, which holds its members and then at least one -1; and the position of
        each member in the flattened table.
    """
    table = np.full((count, np.bincount(subnetwork).max() + 1), -1)
    for number, row in enumerate(table):
        members = np.flatnonzero(subnetwork == number)
        row[: len(members)] = members
    return table, np.argsort(table.ravel(), kind="stable")[-len(subnetwork) :]


def pack_subnetworks(branches: Branches, junction_count: int) -> Subnetworks | None:
    """Pack a circuit's connected components into subnetworks of one size, by first fit in decreasing order of size.

    Return None for a circuit that is small, or mostly one component.
    """
    group_sizes = np.bincount(branches.group)
    capacity = max(group_sizes.max(), _MIN_SUBNETWORK_BRANCHES)
    if len(branches.group) <= max(_MAX_UNDIVIDED_BRANCHES, _MIN_SIZE_RATIO * capacity):
        return None
    loads = np.zeros(len(group_sizes), int)
    by_group = np.zeros(len(group_sizes), int)
    for group in np.argsort(-group_sizes, kind="stable"):
        first_with_room = np.argmax(loads + group_sizes[group] <= capacity)
        by_group[group] = first_with_room
        loads[first_with_room] += group_sizes[group]
    by_branch = by_group[branches.group]
    # The extra last entry takes the ends at terminals, whose index is -1.
    by_junction = np.zeros(junction_count + 1, int)
    by_junction[branches.inlet] = by_branch
    by_junction[branches.outlet] = by_branch
    count = int(np.count_nonzero(loads))
    branch_table, branch_positions = _tabulate_members(by_branch, count)
    junction_table, junction_positions = _tabulate_members(by_junction[:-1], count)
    slots = junction_table.shape[1]
    own_number = np.append(junction_positions % slots, -1)
    inlets = np.append(own_number[branches.inlet], -1)[branch_table]
    outlets = np.append(own_number[branches.outlet], -1)[branch_table]
    orders = plan_eliminations([BranchEnds(*ends, slots) for ends in zip(inlets, outlets, strict=True)])
    eliminations = jax.tree.map(lambda *tables: np.stack(tables), *orders)
    return Subnetworks(branch_table, branch_positions, junction_table, junction_positions, eliminations)


def extract_subnetwork(
    circuit: Circuit, branches: Int[Array, " slots"], junctions: Int[Array, " slots"], elimination: EliminationOrder
) -> Circuit:
    """Return one subnetwork as a circuit of its own, given its rows of the tables in `Subnetworks`.

    The branches that pad the subnetwork to the common size are shut, and join nothing.
    """
    subnetworks = circuit.subnetworks
    assert subnetworks is not None
    is_used = branches >= 0
    # The first guess takes the mean of the vessels' pressures, so padding copies a branch that ends at a vessel.
    chosen = jnp.where(is_used, branches, jnp.argmin(circuit.branches.outlet))
    selected = select_branches(circuit, chosen)
    own = selected.branches

    def renumber(indices: Array, positions: Array, size: int) -> Array:
        """Turn indices in the whole circuit into indices in the subnetwork, keeping -1."""
        return jnp.where(is_used & (indices >= 0), positions[indices] % size, -1)

    own = own._replace(
        inlet=renumber(own.inlet, subnetworks.junction_positions, len(junctions)),
        outlet=renumber(own.outlet, subnetworks.junction_positions, len(junctions)),
        twin=renumber(own.twin, subnetworks.branch_positions, len(branches)),
        group=jnp.where(is_used, subnetworks.branch_positions[own.group] % len(branches), jnp.arange(len(branches))),
        live=own.live & is_used,
        onward=own.onward & is_used,
        looped=own.looped & is_used,
        rate_controlled=own.rate_controlled & is_used,
    )
    has_way_out = circuit.has_way_out[junctions] & (junctions >= 0)
    return selected._replace(branches=own, has_way_out=has_way_out, subnetworks=None, elimination=elimination)
