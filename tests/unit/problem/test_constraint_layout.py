"""The positions and weights of constraints, on a layout that is small enough to count by hand."""

import numpy as np

from resopt.problem import ConstraintLayout

# Two report steps, each a control period; 3 step limits; 1 limit on 10 cells; user bounds of 1 and 4; 1 max_change.
LAYOUT = ConstraintLayout(
    ((2, 3), (2, 1, 10), (5,), (1, 2, 1)), (1, 4), np.array([0.25, 0.75]), np.array([0]), np.ones(1)
)


def test_the_blocks_follow_each_other():
    assert LAYOUT.user_start == 6 + 20
    assert LAYOUT.change_start == 6 + 20 + 5
    assert LAYOUT.size == 6 + 20 + 5 + 2


def test_a_short_step_weighs_as_much_as_a_mean_step_and_user_entries_share_one():
    weights = LAYOUT.split(LAYOUT.compute_weights())
    assert weights.step[:, 0].tolist() == [0.5, 0.75]
    assert weights.user.tolist() == [1, 0.25, 0.25, 0.25, 0.25]


def test_only_the_eight_cells_nearest_to_their_bound_get_a_derivative():
    selected, _, nearest = LAYOUT.select_jacobian_rows(np.arange(LAYOUT.size, dtype=float))
    assert nearest.tolist() == [[9, 8, 7, 6, 5, 4, 3, 2]] * 2
    assert sorted(set(range(LAYOUT.size)) - set(selected.tolist())) == [6, 7, 16, 17]
