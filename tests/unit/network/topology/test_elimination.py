"""The order of elimination keeps the work on trees, chains and rings in proportion to their junctions."""

import numpy as np
import pytest

from network.topology import BranchEnds, plan_eliminations

COUNT = 1000
JUNCTIONS = np.arange(COUNT)
OUTLETS = {
    "chain": JUNCTIONS - 1,
    "ring": (JUNCTIONS - 1) % COUNT,
    "star": np.minimum(JUNCTIONS - 1, 0),
    "binary tree": (JUNCTIONS - 1) // 2,
}


@pytest.mark.parametrize("shape", OUTLETS)
def test_every_junction_is_eliminated_once_in_few_rounds_with_little_padding(shape):
    (order,) = plan_eliminations([BranchEnds(JUNCTIONS, OUTLETS[shape], COUNT)])
    rounds, width, front = order.fronts.shape
    eliminated = order.fronts[..., 0]
    assert sorted(eliminated[eliminated >= 0]) == JUNCTIONS.tolist()
    assert front <= 3
    assert rounds < COUNT / 10
    assert rounds * width < 1.5 * COUNT
    assert order.front_blocks.max() < order.block_count
