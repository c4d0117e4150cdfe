"""The memory that is available inside a container, read from mock control groups."""

from types import SimpleNamespace

import psutil
import pytest

from resopt.core import memory
from resopt.parallel import executor

GIB = 2**30


@pytest.fixture
def groups(tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GIB))
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def test_without_a_limit_the_machine_decides(groups):
    assert memory.available_memory() == 64 * GIB
    groups({"own": "0::/", "memory.max": "max", "memory.current": GIB})
    assert memory.available_memory() == 64 * GIB


def test_the_tightest_parent_decides_and_the_file_cache_counts_as_free(groups):
    groups({"own": "0::/job/step", "job/step/memory.max": 16 * GIB, "job/step/memory.current": GIB})
    groups({"job/memory.max": 4 * GIB, "job/memory.current": 3 * GIB, "job/memory.stat": f"inactive_file {GIB}"})
    assert memory.available_memory() == 2 * GIB


def test_a_container_of_the_first_version_sees_its_group_at_the_root(groups):
    groups({"own": "5:cpu:/other\n4:memory:/docker/abc"})
    groups({"memory/memory.limit_in_bytes": 3 * GIB, "memory/memory.usage_in_bytes": GIB})
    assert memory.available_memory() == 2 * GIB


def test_a_small_container_runs_fewer_realisations_at_once_and_stores_fewer_states(groups):
    assert executor.choose_layout(200_000, 100, 16, 16).runs == 16
    assert memory.state_budget() > GIB
    groups({"own": "0::/", "memory.max": 4 * GIB, "memory.current": 0})
    assert executor.choose_layout(200_000, 100, 16, 16).runs == 2
    assert memory.state_budget() <= GIB
