"""Keeping a long-lived process within Linux's limit on memory mappings."""

import gc
from pathlib import Path

import jax

_LIMIT, _HELD = Path("/proc/sys/vm/max_map_count"), Path("/proc/self/maps")


def make_room() -> None:
    """Drop JAX's compiled programs once half of the mappings are taken; they compile again when they are next used.

    Each compiled kernel holds mappings, and XLA crashes when there are none left. An optimisation with driven wells
    takes over a quarter of the usual limit.
    """
    try:
        crowded = _HELD.read_bytes().count(b"\n") > int(_LIMIT.read_text()) // 2
    except (OSError, ValueError):
        return
    if crowded:
        jax.clear_caches()
        gc.collect()
