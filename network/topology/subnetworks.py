"""A large circuit as islands: parts that meet only at vessels, packed to one size and solved one at a time.

Solved as a whole, every part would iterate until the most awkward had settled, with one dense matrix for them all.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int
from numpy.typing import NDArray

from network.topology.circuit import Branches, Circuit, Islands

_LARGEST_WHOLE, _LEAST_ISLAND = 300, 64
"""In branches. On fewer than the second, starting each kernel takes longer than running it."""


def groups_of(inlet: NDArray, outlet: NDArray) -> Int[np.ndarray, " branches"]:
    """The least number among the branches that each is joined to."""
    group = np.arange(len(inlet))
    while True:
        least = np.full(max(inlet.max(), outlet.max()) + 2, len(group))
        np.minimum.at(least, np.r_[inlet, outlet], np.tile(group, 2))
        least[-1] = len(group)
        group, before = np.min([group, least[inlet], least[outlet]], axis=0), group
        if (group == before).all():
            return group


def _placed(island: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """By island, its members and then at least one -1; and each member's place among all these."""
    table = np.full((count, np.bincount(island).max() + 1), -1)
    for number, row in enumerate(table):
        members = np.flatnonzero(island == number)
        row[: len(members)] = members
    return table, np.argsort(table.ravel(), kind="stable")[-len(island) :]


def islands_of(branches: Branches, junctions: int) -> Islands | None:
    """None for a circuit that is small, or mostly one piece. The largest groups are packed first."""
    sizes = np.bincount(branches.group)
    room = max(sizes.max(), _LEAST_ISLAND)
    if len(branches.group) <= max(_LARGEST_WHOLE, 1.5 * room):
        return None
    loads, island_of_group = np.zeros(len(sizes), int), np.zeros(len(sizes), int)
    for group in np.argsort(-sizes, kind="stable"):
        island_of_group[group] = island = np.argmax(loads + sizes[group] <= room)
        loads[island] += sizes[group]
    of_branches, of_junctions = island_of_group[branches.group], np.zeros(junctions + 1, int)
    of_junctions[branches.inlet] = of_junctions[branches.outlet] = of_branches
    count = int(np.count_nonzero(loads))
    return Islands(*_placed(of_branches, count), *_placed(of_junctions[:-1], count))


def island(circuit: Circuit, branches: Int[Array, " places"], junctions: Int[Array, " places"]) -> Circuit:
    """One as a circuit of its own, from its rows of `Islands`. Its spare branches are shut, and join nothing."""
    assert circuit.islands is not None
    used, (_, branch_places, _, junction_places) = branches >= 0, circuit.islands
    # A first guess takes the mean of the vessels' pressures, so a spare branch is a copy of one that ends at a vessel.
    chosen = jnp.where(used, branches, jnp.argmin(circuit.branches.outlet))
    own, steps = jax.tree.map(lambda values: values[..., chosen], (circuit.branches, circuit.steps))

    def renumbered(numbers: Array, places: Array, size: int) -> Array:
        return jnp.where(used & (numbers >= 0), places[numbers] % size, -1)

    own = own._replace(
        inlet=renumbered(own.inlet, junction_places, len(junctions)),
        outlet=renumbered(own.outlet, junction_places, len(junctions)),
        twin=renumbered(own.twin, branch_places, len(branches)),
        group=jnp.where(used, branch_places[own.group] % len(branches), jnp.arange(len(branches))),
        **{flag: getattr(own, flag) & used for flag in ("live", "onward", "looped", "held")},
    )
    drained = circuit.drained[junctions] & (junctions >= 0)
    return circuit._replace(branches=own, drained=drained, steps=steps, islands=None)
