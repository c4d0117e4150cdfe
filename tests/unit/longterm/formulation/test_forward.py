"""The choice of the report steps whose cell states a result stores."""

import pytest

from resopt.longterm.formulation.forward import choose_stored_steps


@pytest.mark.parametrize(
    ("cells", "max_count", "expected"),
    [(100, None, [0, 1, 2, 3, 4, 5]), (100, 2, [2, 5]), (100, 1, [5]), (6_000_000, None, [1, 3, 5])],
)
def test_stored_steps_are_evenly_spaced_and_end_with_the_last(cells, max_count, expected):
    """Six steps of six million cells are nearly twice the twenty million values that may be stored."""
    assert choose_stored_steps(6, cells, max_count).tolist() == expected
