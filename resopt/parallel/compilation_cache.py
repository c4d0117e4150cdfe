"""The command line's cache on disk: JAX's own of compiled code, and beside it the traced programs."""

import contextlib
import hashlib
import importlib.metadata
import json
import os
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs
from jax.tree_util import PyTreeDef, default_registry

import network
import reservoir
from resopt.core.errors import InputError
from resopt.problem import facilities

_MEGABYTES = 1000
_SHARE_OF_PROGRAMS = 0.2
_LONGEST_LOCK_SECONDS = 2.0
"""JAX holds the lock on its cache only while it reads or writes one program."""
_enabled = False


def _described(tree: PyTreeDef) -> list | None:
    """A tree of tuples, the simulator's named tuples and None, as JSON."""
    node = tree.node_data()
    return node and [node[0].__module__, node[0].__name__, [_described(child) for child in tree.children()]]


def _structure(described: list | None) -> PyTreeDef:
    if described is None:
        return jax.tree.structure(0)
    module, name, children = described
    kind = (
        getattr(sys.modules[module], name)
        if module.startswith("reservoir.")
        else {"tuple": tuple}.get(name, type(None))
    )
    return PyTreeDef.from_node_data_and_children(default_registry, (kind, None), map(_structure, children))


class _Programs:
    """Traced programs by their source and the shapes of their arguments. The least recently used go first."""

    def __init__(self, folder: Path, size: int) -> None:
        self._folder, self._size, self._lock = folder, size, threading.Lock()
        self._loaded: dict[tuple, tuple[Callable, PyTreeDef]] = {}

    @cached_property
    def _origin(self) -> bytes:
        # A program may have a network in it.
        files = [
            path
            for package in (reservoir, network)
            for path in sorted(Path(str(package.__file__)).parent.rglob("*.py"))
        ]
        sources = [path.read_bytes() for path in (*files, Path(facilities.__file__))]
        setting = (jax.__version__, importlib.metadata.version("jaxlib"), jax.default_backend())
        return b"".join([*sources, repr(setting).encode()])

    def __call__(self, name: str, function: Callable, arguments: tuple, options: dict) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)
        key = (name, tree, shapes, tuple(options))
        with self._lock:
            if key not in self._loaded:
                path = self._folder / hashlib.sha256(self._origin + repr((name, tree, shapes)).encode()).hexdigest()
                exported, results = self._read(path) or self._trace(path, function, tree, shapes)
                # Results are bound to their device and fresh arguments are not, which would make two programs.
                device = jax.sharding.SingleDeviceSharding(jax.devices()[0])
                self._loaded[key] = (
                    jax.jit(exported.call, in_shardings=device, compiler_options=options),
                    results,
                )
        call, results = self._loaded[key]
        return jax.tree.unflatten(results, call(*(np.asarray(x) if isinstance(x, int | float) else x for x in leaves)))

    @staticmethod
    def _read(path: Path) -> tuple[jax.export.Exported, PyTreeDef] | None:
        try:
            digest, _, body = path.read_bytes().partition(b"\n")
            os.utime(path)
        except OSError:
            return None
        if digest.decode("ascii", "replace") != hashlib.sha256(body).hexdigest():
            return None
        results, _, code = body.partition(b"\n")
        return jax.export.deserialize(bytearray(code)), _structure(json.loads(results))

    def _trace(
        self, path: Path, function: Callable, tree: PyTreeDef, shapes: tuple
    ) -> tuple[jax.export.Exported, PyTreeDef]:
        results = []

        def flat(*leaves: Any) -> list:
            outputs, structure = jax.tree.flatten(function(*jax.tree.unflatten(tree, leaves)))
            results.append(structure)
            return outputs

        code = jax.export.export(jax.jit(flat))(*(jax.ShapeDtypeStruct(*shape) for shape in shapes)).serialize()
        body = json.dumps(_described(results[0])).encode() + b"\n" + code
        # A cache that cannot be written costs only time.
        with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            (Path(scratch) / "new").write_bytes(hashlib.sha256(body).hexdigest().encode() + b"\n" + body)
            (Path(scratch) / "new").replace(path)
            self._trim()
        # What a later run will read, so that it finds this run's compiled code.
        return jax.export.deserialize(code), results[0]

    def _trim(self) -> None:
        total = 0
        for path in sorted(filter(Path.is_file, self._folder.iterdir()), key=lambda path: -path.stat().st_mtime):
            if (total := total + path.stat().st_size) > self._size:
                path.unlink()


def cache_for_workers() -> Callable[[], None] | None:
    """What another process has to call to have the cache that this one has."""
    return enable_cache if _enabled else None


def _remove_stale_lock(folder: Path) -> None:
    """Remove JAX's lock on its cache, which on some file systems would outlive a killed run and delay others."""
    with contextlib.suppress(OSError):
        if time.time() - (marker := folder / ".lockfile").stat().st_mtime > _LONGEST_LOCK_SECONDS:
            marker.unlink()


def enable_cache() -> None:
    """In the folder `RESOPT_CACHE`, up to `RESOPT_CACHE_MB` megabytes; 0 turns it off."""
    given = os.environ.get("RESOPT_CACHE_MB", str(_MEGABYTES))
    if not given.strip().isdecimal():
        raise InputError(f'RESOPT_CACHE_MB is "{given}"; give a whole number of megabytes, or 0 for no cache')
    if not (size := int(given) * 10**6):
        return
    folder = Path(os.environ.get("RESOPT_CACHE") or platformdirs.user_cache_dir("resopt", appauthor=False))
    try:
        for part in ("resopt-traced", "resopt-compiled"):
            (folder / part).mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        warnings.warn(
            f"{folder}: cannot hold a cache ({error.strerror}); set RESOPT_CACHE to another folder", stacklevel=1
        )
        return
    global _enabled
    _enabled = True
    reservoir.use_store(_Programs(folder / "resopt-traced", int(_SHARE_OF_PROGRAMS * size)))
    if jax.config.values["jax_compilation_cache_dir"] is None:
        _remove_stale_lock(folder / "resopt-compiled")
        jax.config.update("jax_compilation_cache_dir", str(folder / "resopt-compiled"))
        jax.config.update("jax_compilation_cache_max_size", int((1 - _SHARE_OF_PROGRAMS) * size))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
