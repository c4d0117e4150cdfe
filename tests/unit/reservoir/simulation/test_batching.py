"""Runs on threads, with functions that simulate nothing."""

import threading

import pytest

from reservoir import BatchLayout, run_batched, run_in_background, run_side_by_side


def test_results_come_in_the_order_of_the_items():
    assert list(run_batched(lambda item: item**2, range(20), BatchLayout(3))) == [item**2 for item in range(20)]


def test_a_run_that_is_one_of_many_starts_no_further_threads():
    def stays_on_its_thread(_):
        return set(run_side_by_side(lambda _: threading.get_ident(), range(3))) == {threading.get_ident()}

    assert all(run_batched(stays_on_its_thread, range(2), BatchLayout(2)))


@pytest.mark.parametrize("at_once", [False, True])
def test_an_error_in_the_background_reaches_the_caller_through_the_future(at_once):
    with run_in_background(lambda: 1 / 0, at_once=at_once) as future:
        assert isinstance(future.exception(), ZeroDivisionError)
