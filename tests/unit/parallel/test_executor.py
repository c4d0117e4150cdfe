"""The number of runs that are under way at once, and the local executor."""

from types import SimpleNamespace

import jax
import psutil

from reservoir import BatchLayout
from resopt.parallel import executor


def test_batches_fit_the_device_and_leave_few_places_empty(monkeypatch):
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 8 * 2**30})
    monkeypatch.setattr(jax, "local_devices", lambda: [card, card])
    assert [executor.choose_layout(cells, 100, 100, 1).runs for cells in (25_000, 200_000, 5_000_000)] == [25, 6, 1]
    full = executor.Executor(executor.choose_layout(200_000, 100, 600, 1))
    assert full.resize(executor.SimulationSize(1200, 100), 600).layout == BatchLayout(300, (card, card))


def test_threads_fit_the_memory_of_the_host(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=4 * 2**30))
    assert [executor.choose_layout(cells, 100, 100, 8).runs for cells in (25_000, 200_000, 5_000_000)] == [8, 2, 1]


def test_tasks_get_the_shared_value_their_item_and_their_job_in_order():
    results = executor.Executor(BatchLayout(2)).map(lambda shared, item, job: shared + item + job, "s", "abc", "123")
    assert list(results) == ["sa1", "sb2", "sc3"]


def test_a_local_mailbox_delivers_at_once_and_knows_no_earlier_attempt():
    received = {}
    mailbox = executor.Executor(BatchLayout(1)).open_mailbox(received.__setitem__)
    mailbox.send(3, "checkpoint")
    assert received == {3: "checkpoint"}
    assert mailbox.last(3) is None
