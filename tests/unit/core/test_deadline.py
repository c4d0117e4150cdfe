"""The deadline of a search."""

import math
import signal

import pytest

from resopt.core.deadline import Clock


def test_a_derived_deadline_is_never_later_than_its_parent():
    assert Clock(0.0).within(100).left == 0
    assert 0 < Clock(math.inf).within(100).left <= 100


def test_a_first_interrupt_ends_derived_deadlines_and_a_second_is_raised():
    parent = Clock(math.inf)
    child = parent.within(100)
    with parent.listening():
        signal.raise_signal(signal.SIGINT)
        assert child.left == 0
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
