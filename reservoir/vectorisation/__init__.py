"""One compiled program for a batch of simulations, whose members advance in lockstep.

`jax.vmap` would put the members on the first axis of every array, copy all loop variables in every iteration, and run
both branches of a conditional. Here the members are on the last axis, so that fetching a cell's neighbour fetches it
for all members with one vector instruction, and the solver's loops say for themselves what a finished member keeps.

- `lockstep`: the two operations with which a loop is written for one run and for a batch alike.
- `member_axis`: where the members lie in an array.
- `array_rules`: JAX's array operations on arrays that have an axis of members.
- `member_view`: one member's part of a batch's result, which stays on the device.
- `transform`: `vectorise`, which turns a function of one member into a function of a batch.
"""

from reservoir.vectorisation.lockstep import keep_unless, max_over_members
from reservoir.vectorisation.member_view import BatchArray, MemberView, get_shape_and_type, join_members, separate
from reservoir.vectorisation.transform import map_vectorised, vectorise

__all__ = [
    "BatchArray",
    "MemberView",
    "get_shape_and_type",
    "join_members",
    "keep_unless",
    "map_vectorised",
    "max_over_members",
    "separate",
    "vectorise",
]
