"""The memory that this process may still use, within the limits of its container or batch job."""

from pathlib import Path

import psutil

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUP_ROOT = Path("/sys/fs/cgroup")
_VERSION_2 = ("memory.max", "memory.current", "inactive_file")
_VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
"""The files that hold a control group's limit and use, and the statistic for the file cache that it can give up."""
_SHARE_FOR_STATES = 0.25
"""An optimiser holds two runs at a time, and the linear solver and the compiled programs need room as well."""


def _room_in_group(folder: Path, names: tuple[str, str, str]) -> float:
    """Return the bytes that one control group has left, or infinity if it has no limit."""
    limit_file, usage_file, cache_key = names
    try:
        limit = int((folder / limit_file).read_text())
        usage = int((folder / usage_file).read_text())
    except (OSError, ValueError):
        return float("inf")
    try:
        statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cache = int(statistics.get(cache_key, 0))
    except (OSError, ValueError):
        cache = 0
    return max(limit - usage + cache, 0)


def _room_in_groups() -> float:
    """Return the least room among this process's Linux control groups and all their parents."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return float("inf")
    room = float("inf")
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, names = (_GROUP_ROOT / "memory", _VERSION_1) if controllers else (_GROUP_ROOT, _VERSION_2)
        group = Path(name.lstrip("/"))
        # A container may see its own group at the root, whatever the group is called on the host.
        for part in (group, *group.parents):
            room = min(room, _room_in_group(root / part, names))
    return room


def available_memory() -> int:
    """Return the bytes that this process can still take without swapping or being killed."""
    return int(min(psutil.virtual_memory().available, _room_in_groups()))


def state_budget() -> int:
    """Return the bytes of stored states that one simulation may keep for its adjoint."""
    return int(_SHARE_FOR_STATES * available_memory())
