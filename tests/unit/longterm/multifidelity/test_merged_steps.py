"""The even grouping of report steps."""

import numpy as np
import pytest

from resopt.longterm.multifidelity.merged_steps import group_evenly


@pytest.mark.parametrize(
    ("lengths", "max_length", "first_steps"),
    [([0.1] * 6, 0.3, [0, 3]), ([5.0] * 3, 1.0, [0, 1, 2]), ([1.0, 1.0, 1.0, 3.0], 3.0, [0, 3])],
)
def test_groups_have_like_lengths_and_never_split_a_step(lengths, max_length, first_steps):
    assert group_evenly(np.array(lengths), max_length).tolist() == first_steps
