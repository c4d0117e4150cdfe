"""The memory that this process may still use, within the limits of its container or batch job."""

from pathlib import Path
from typing import NamedTuple

import psutil


class _CgroupNames(NamedTuple):
    """The names under which one version of Linux's control groups (cgroups) reports memory."""

    limit_file: str
    usage_file: str
    cache_key: str
    """The entry of `memory.stat` for the file cache that the group can give up."""


_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_VERSION_2 = _CgroupNames("memory.max", "memory.current", "inactive_file")
_VERSION_1 = _CgroupNames("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
_SHARE_FOR_STATES = 0.25
"""The share of the available memory that one simulation's stored states may take.

An optimiser holds two simulations at a time, and the linear solver and the compiled programs need memory as well.
"""


def _read_free_bytes(folder: Path, names: _CgroupNames) -> float:
    """Return the bytes that one control group has left, or infinity if it has no limit."""
    try:
        limit = int((folder / names.limit_file).read_text())
        usage = int((folder / names.usage_file).read_text())
    except (OSError, ValueError):
        return float("inf")
    try:
        statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cache = int(statistics.get(names.cache_key, 0))
    except (OSError, ValueError):
        cache = 0
    return max(limit - usage + cache, 0)


def _find_min_free_bytes() -> float:
    """Return the fewest bytes that any of this process's control groups, or any of their parents, has left."""
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return float("inf")
    min_free_bytes = float("inf")
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        # Only version 1 names its controllers, and it has a folder for each.
        root = _CGROUP_ROOT / "memory" if controllers else _CGROUP_ROOT
        names = _VERSION_1 if controllers else _VERSION_2
        group = Path(name.lstrip("/"))
        # A container may see its own group at the root, whatever the group is called on the host.
        for ancestor in (group, *group.parents):
            min_free_bytes = min(min_free_bytes, _read_free_bytes(root / ancestor, names))
    return min_free_bytes


def available_memory() -> int:
    """Return the bytes that this process can still take without swapping or being killed."""
    return int(min(psutil.virtual_memory().available, _find_min_free_bytes()))


def state_budget() -> int:
    """Return the bytes of stored states that one simulation may keep for its adjoint."""
    return int(_SHARE_FOR_STATES * available_memory())
