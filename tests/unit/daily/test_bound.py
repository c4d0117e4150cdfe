"""The arithmetic of a bound on the real network."""

from resopt.daily.bound import NetworkBound

BOUND = NetworkBound(on_surrogate=100.0, surrogate_error=0.5, tolerance_gain=0.25, negligible=0.01)


def test_the_gap_leaves_out_what_the_tolerance_on_limits_could_gain():
    assert BOUND.is_within(0.005, 100.0)
    assert not BOUND.is_within(0.004, 100.0)


def test_only_a_plan_clearly_above_all_three_parts_refutes_the_bound():
    assert not BOUND.is_refuted_by(100.755)
    assert BOUND.is_refuted_by(100.77)
