"""Batches on a device, with programs that simulate nothing."""

from typing import NamedTuple

import jax
import numpy as np
import pytest

import reservoir
from reservoir import BatchLayout
from reservoir.simulation import batching, call_batcher
from reservoir.solver import jit_program


class Model(NamedTuple):
    active: jax.Array


@pytest.fixture
def model():
    return Model(jax.numpy.ones(3, bool))


@pytest.fixture
def widths(monkeypatch):
    """The width of every batch that runs. A batch of more than four members runs out of memory."""
    seen = []
    compile_batch = call_batcher.compile_batch

    def record(signature, is_batched, width, platform):
        seen.append(width)
        if width > 4:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9 GiB")
        return compile_batch(signature, is_batched, width, platform)

    monkeypatch.setattr(call_batcher, "compile_batch", record)
    monkeypatch.setattr(batching, "_runs_that_fit", {})
    return seen


@jit_program
def double(_model, x):
    return 2 * x


def double_repeatedly(model, times, x=1.0):
    values = np.full(1000, x)
    for _ in range(times):
        values = double(model, values)
    return values


def run(function, items, width):
    return list(reservoir.run_batched(function, items, BatchLayout(width, (jax.devices()[0],))))


def test_members_share_calls_and_may_end_apart(model, widths):
    results = run(lambda times: np.asarray(double_repeatedly(model, times, times))[0], [1, 5, 0, 2, 3], 3)
    assert results == [2, 160, 0, 8, 24]
    assert widths == [3] * (5 + 3)


def test_results_stay_on_the_device_between_calls_and_are_fetched_once_for_all(model):
    with reservoir.count_transfers() as count:
        run(lambda x: np.asarray(double_repeatedly(model, 6, x)), [1.0, 2.0, 3.0], 3)
    assert count == reservoir.TransferCount(sent_bytes=3 * 8000, fetched_bytes=3 * 8000, fetches=1)


def test_a_result_serves_a_later_call_outside_its_batch(model):
    _, second = run(lambda x: double_repeatedly(model, 1, x), [1.0, 3.0], 2)
    assert double(model, second)[0] == 12


def test_a_batch_that_runs_out_of_memory_is_halved_until_it_fits_and_stays_so(model, widths):
    def double_once(x):
        return np.asarray(double_repeatedly(model, 1, x))[0]

    assert run(double_once, np.arange(12.0), 12) == list(range(0, 24, 2))
    assert widths == [12, 6, 3, 3, 3, 3]
    run(double_once, np.arange(3.0), 12)
    assert widths[6:] == [3]


def test_a_run_that_does_not_fit_alone_raises_the_error(model, monkeypatch):
    def fail(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

    monkeypatch.setattr(call_batcher, "compile_batch", fail)
    monkeypatch.setattr(batching, "_runs_that_fit", {})
    with pytest.raises(jax.errors.JaxRuntimeError, match="Out of memory"):
        run(lambda times: double_repeatedly(model, times), [1, 1], 2)


def test_a_member_that_fails_does_not_hold_up_the_others(model):
    results = reservoir.run_batched(
        lambda times: np.asarray(double_repeatedly(model, times))[0] if times else 1 // times,
        [3, 0],
        BatchLayout(2, (jax.devices()[0],)),
    )
    assert next(results) == 8
    with pytest.raises(ZeroDivisionError):
        next(results)
