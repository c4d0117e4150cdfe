"""The deadline of a search."""

import math
import signal

import pytest

from resopt.core.deadline import Deadline


def test_a_derived_deadline_is_never_later_than_its_parent():
    assert Deadline(0.0).limit_to(100).seconds_left == 0
    assert 0 < Deadline(math.inf).limit_to(100).seconds_left <= 100


def test_a_first_interrupt_ends_derived_deadlines_and_a_second_is_raised():
    parent = Deadline(math.inf)
    child = parent.limit_to(100)
    with parent.catch_interrupts():
        signal.raise_signal(signal.SIGINT)
        assert child.seconds_left == 0
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
