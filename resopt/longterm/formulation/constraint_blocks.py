"""The sizes of the four blocks that make up a realisation's vector of constraints.

The blocks are, in order: the limits on wells and equipment by report step, the limits on cells by report step, the
user's constraints, and the limits on the change of a control from one control period to the next.
"""

from resopt.problem import ConstraintLayout

USER_BLOCK = 2
"""The position of the user's constraints among the blocks."""
CHANGE_BLOCK = 3
"""The position of the limits on change among the blocks."""


def count_constraints(layout: ConstraintLayout) -> int:
    """Return the number of constraints in all four blocks."""
    return int(layout.block_edges[-1])


def count_step_constraints(layout: ConstraintLayout) -> int:
    """Return the number of constraints on wells, equipment and cells, which does not depend on the control periods."""
    return int(layout.block_edges[USER_BLOCK])


def count_simulated_constraints(layout: ConstraintLayout) -> int:
    """Return the number of constraints that depend on the simulation, which is all but the limits on change."""
    return int(layout.block_edges[CHANGE_BLOCK])
