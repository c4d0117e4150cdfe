"""The order in which Gaussian elimination takes a circuit's junctions, which depends only on how they are connected.

Eliminating a junction couples its neighbours to each other. Junctions with the fewest neighbours go first (minimum
degree), so trees and chains add no work, and a loop adds little. Junctions that are not neighbours are eliminated side
by side in one round, so even a long trunk line needs few rounds.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int
from numpy.typing import NDArray

_CHAIN_NEIGHBOURS = 2
"""Eliminating a junction with up to this many neighbours adds to no other's neighbours, so it never has to wait."""
_ROUND_OVERHEAD = 40
"""Starting a round takes about as long as updating this many blocks. It weighs more rounds against more padding."""


class EliminationOrder(NamedTuple):
    """The rounds of a sparse elimination, and the places of the matrix's blocks in the array that stores them.

    A block couples the equations of one junction to the unknowns of another. A junction's front is the junction itself,
    and then the neighbours that it has when its turn comes. Padding is -1 in all fields.
    """

    fronts: Int[Any, "rounds width front"]
    """The junctions of each front."""
    front_blocks: Int[Any, "rounds width front front"]
    """The place of the block for each pair of junctions in a front."""
    branch_blocks: Int[Any, "branches 2 2"]
    """The place of the block for each pair of a branch's ends, the inlet first. A terminal has no block."""

    @property
    def block_count(self) -> int:
        """The number of places: enough for a row and a column of each front. Junction n's own block has place n."""
        rounds, width, front = self.fronts.shape
        return rounds * width * (2 * front - 1)


class BranchEnds(NamedTuple):
    """How the branches of a circuit, or of one subnetwork, join its junctions."""

    inlet: NDArray
    """The junction at each branch's inlet, or -1 for a terminal."""
    outlet: NDArray
    junction_count: int


def _find_levels(ends: BranchEnds) -> list[list[list[int]]]:
    """Return the fronts of all junctions, in successive levels within which no two junctions are neighbours."""
    neighbours: dict[int, set[int]] = {junction: set() for junction in range(ends.junction_count)}
    for inlet, outlet in zip(ends.inlet.tolist(), ends.outlet.tolist(), strict=True):
        if min(inlet, outlet) >= 0 and inlet != outlet:
            neighbours[inlet].add(outlet)
            neighbours[outlet].add(inlet)
    levels = []
    while neighbours:
        by_degree = sorted(neighbours, key=lambda junction: len(neighbours[junction]))
        max_degree = max(len(neighbours[by_degree[0]]), _CHAIN_NEIGHBOURS)
        level = []
        must_wait: set[int] = set()
        for junction in by_degree:
            if junction in must_wait or len(neighbours[junction]) > max_degree:
                continue
            adjacent = neighbours.pop(junction)
            for other in adjacent:
                neighbours[other] |= adjacent
                neighbours[other] -= {junction, other}
            must_wait |= adjacent
            level.append([junction, *sorted(adjacent)])
        levels.append(level)
    return levels


def _count_rounds(levels: list[list[list[int]]], width: int) -> int:
    """Return the number of rounds that some levels take, with at most `width` fronts in a round."""
    return sum(-(-len(level) // width) for level in levels)


def _tabulate(ends: BranchEnds, levels: list[list[list[int]]], shape: tuple[int, int, int]) -> EliminationOrder:
    """Divide levels into rounds, and number the blocks. `shape` is that of `EliminationOrder.fronts`."""
    _, width, front_size = shape
    rounds = [level[start : start + width] for level in levels for start in range(0, len(level), width)]
    places = {(junction, junction): junction for junction in range(ends.junction_count)}
    fronts = np.full(shape, -1)
    front_blocks = np.full((*shape, front_size), -1)
    for number, members in enumerate(rounds):
        for slot, front in enumerate(members):
            size = len(front)
            blocks = [places.setdefault(pair, len(places)) for pair in product(front, front)]
            fronts[number, slot, :size] = front
            front_blocks[number, slot, :size, :size] = np.reshape(blocks, (size, size))
    branch_ends = zip(ends.inlet.tolist(), ends.outlet.tolist(), strict=True)
    branch_blocks = [places.get(pair, -1) for both in branch_ends for pair in product(both, both)]
    return EliminationOrder(fronts, front_blocks, np.reshape(branch_blocks, (-1, 2, 2)))


def plan_eliminations(parts: Sequence[BranchEnds]) -> list[EliminationOrder]:
    """Return an order of elimination for each of some circuits, with rounds of the one shape that costs least."""
    levels_by_part = [_find_levels(ends) for ends in parts]
    all_levels = [level for levels in levels_by_part for level in levels]
    front_size = max(len(front) for level in all_levels for front in level)

    def count_rounds(width: int) -> int:
        return max(_count_rounds(levels, width) for levels in levels_by_part)

    widths = range(1, max(map(len, all_levels)) + 1)
    width = min(widths, key=lambda width: count_rounds(width) * (_ROUND_OVERHEAD + width * front_size**2))
    shape = (count_rounds(width), width, front_size)
    return [_tabulate(ends, levels, shape) for ends, levels in zip(parts, levels_by_part, strict=True)]
