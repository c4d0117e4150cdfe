"""An irreducible infeasible subset has no limit to spare."""

from hypothesis import given
from hypothesis import strategies as st

from resopt.daily.solvers.iis import find_irreducible_conflict


@given(st.lists(st.sets(st.integers(0, 11), min_size=1, max_size=4), min_size=1, max_size=3))
def test_a_conflict_has_no_limit_to_spare(conflicts):
    def impossible(kept):
        return any(conflict <= set(kept) for conflict in conflicts)

    found = find_irreducible_conflict(range(12), impossible)
    assert impossible(found)
    assert not any(impossible(set(found) - {each}) for each in found)
