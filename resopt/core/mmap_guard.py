"""Keeping a long-lived process within Linux's limit on the number of memory mappings (`vm.max_map_count`)."""

import gc
import logging
from pathlib import Path

import jax

_logger = logging.getLogger(__name__)

_MAX_MAP_COUNT_FILE = Path("/proc/sys/vm/max_map_count")
_OWN_MAPS_FILE = Path("/proc/self/maps")
"""The file that has a line for each of this process's memory mappings."""


def clear_caches_if_needed() -> None:
    """Drop JAX's compiled programs if the process holds over half of the memory mappings that Linux allows.

    Each compiled kernel holds mappings, and XLA crashes when there are none left. An optimisation of equipment
    settings takes over a quarter of the usual limit, so half must be free before a run. A dropped program compiles
    again when it is next used. On other systems than Linux, nothing is done.
    """
    try:
        mapping_count = _OWN_MAPS_FILE.read_bytes().count(b"\n")
        max_mapping_count = int(_MAX_MAP_COUNT_FILE.read_text())
    except (OSError, ValueError):
        return
    if mapping_count > max_mapping_count // 2:
        _logger.debug("Clearing JAX's caches: %d of %d memory mappings are taken.", mapping_count, max_mapping_count)
        jax.clear_caches()
        gc.collect()
