"""The disk cache, which spares a later run from tracing and compiling the simulator again.

The cache has two folders. "resopt-compiled" is JAX's own persistent cache of compiled code. JAX must still trace a
function before it can look it up there, so "resopt-traced" keeps the traced programs, as `jax.export` serialises them.
"""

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
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs
from jax.experimental.compilation_cache import compilation_cache
from jax.tree_util import PyTreeDef, default_registry

import network
import reservoir
import resopt.problem
from resopt.core.errors import InputError

TRACED_SOURCE_FOLDERS = tuple(Path(str(package.__file__)).parent for package in (reservoir, network, resopt.problem))
"""The packages whose code can be part of a traced program. `resopt.problem` couples a network to the simulator."""

_DEFAULT_MEGABYTES = 1000
"""The size of the whole cache, unless `RESOPT_CACHE_MB` gives another. A larger cache holds more sizes of model."""
_TRACED_FRACTION = 0.2
"""The fraction of the cache's size that traced programs may fill. Compiled code has the rest."""
_STALE_LOCK_SECONDS = 2.0
"""The age from which JAX's lock on its cache is stale. JAX holds the lock only while it reads or writes one program."""
_worker_setup: Callable[[], None] | None = None


def hash_sources(folders: Iterable[Path]) -> bytes:
    """Return the SHA-256 digest of all Python files in some folders and their subfolders."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


def _encode_tree(tree: PyTreeDef) -> list | None:
    """Return the structure of a pytree in a form for JSON: `[module, class name, children]`, or None for a leaf.

    The pytree may consist of tuples, the named tuples of `reservoir`, and None.
    """
    node = tree.node_data()
    if node is None:
        return None
    node_type, _ = node
    return [node_type.__module__, node_type.__name__, [_encode_tree(child) for child in tree.children()]]


def _decode_tree(encoded: list | None) -> PyTreeDef:
    """Return the pytree structure that `_encode_tree` has encoded."""
    if encoded is None:
        return jax.tree.structure(0)
    module, name, children = encoded
    if module.startswith("reservoir."):
        node_type = getattr(sys.modules[module], name)
    elif name == "tuple":
        node_type = tuple
    else:
        node_type = type(None)
    return PyTreeDef.from_node_data_and_children(default_registry, (node_type, None), map(_decode_tree, children))


class TracedProgramCache:
    """A disk cache of traced JAX programs, through which the simulator calls its large functions.

    A file's name is a digest of the source code, the JAX version, the backend, and the program's name and argument
    shapes. A file has three parts, separated by newlines: a checksum of the rest, the pytree structure of the results
    as JSON, and the serialised program.

    Args:
        folder: The existing folder that holds the files.
        max_bytes: The size above which the least recently used files are deleted.
        source_folders: The folders of the source code, any edit of which must make the stored programs stale.
    """

    def __init__(self, folder: Path, max_bytes: int, source_folders: Iterable[Path] = TRACED_SOURCE_FOLDERS) -> None:
        self._folder = folder
        self._max_bytes = max_bytes
        self._source_folders = tuple(source_folders)
        self._locks: dict[tuple, threading.Lock] = {}
        self._loaded: dict[tuple, tuple[Callable, PyTreeDef]] = {}

    @cached_property
    def _code_identity(self) -> bytes:
        """The bytes that identify all that a trace depends on beside its arguments: source code, JAX and backend."""
        environment = (jax.__version__, importlib.metadata.version("jaxlib"), jax.default_backend())
        return hash_sources(self._source_folders) + repr(environment).encode()

    def __call__(self, name: str, function: Callable, arguments: tuple, options: dict) -> Any:
        """Return `function(*arguments)`, computed by a program that is traced only if the cache does not have it.

        Args:
            name: A text that identifies the function and its static arguments.
            function: The function to trace.
            arguments: The function's arguments, as a pytree of arrays and numbers.
            options: The options for the XLA compiler.
        """
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple(map(reservoir.get_shape_and_type, leaves))
        key = (name, tree, shapes, tuple(options))
        # Each program has a lock of its own, so that different programs are traced and loaded side by side.
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._loaded:
                file_name = hashlib.sha256(self._code_identity + repr((name, tree, shapes)).encode()).hexdigest()
                path = self._folder / file_name
                exported, result_tree = self._read(path) or self._trace_and_store(path, function, tree, shapes)
                # Results are bound to their device and fresh arguments are not, which would make two programs.
                device = jax.sharding.SingleDeviceSharding(jax.devices()[0])
                self._loaded[key] = (jax.jit(exported.call, in_shardings=device, compiler_options=options), result_tree)
        call, result_tree = self._loaded[key]
        arrays = [np.asarray(leaf) if isinstance(leaf, int | float) else leaf for leaf in leaves]
        return jax.tree.unflatten(result_tree, call(*arrays))

    @staticmethod
    def _read(path: Path) -> tuple[jax.export.Exported, PyTreeDef] | None:
        """Return the program in a file with the structure of its results, or None if the file is missing or damaged."""
        try:
            checksum, _, body = path.read_bytes().partition(b"\n")
            # The time of modification records the last use, by which files are evicted.
            os.utime(path)
        except OSError:
            return None
        if checksum.decode("ascii", "replace") != hashlib.sha256(body).hexdigest():
            return None
        encoded_tree, _, code = body.partition(b"\n")
        return jax.export.deserialize(bytearray(code)), _decode_tree(json.loads(encoded_tree))

    def _trace_and_store(
        self, path: Path, function: Callable, tree: PyTreeDef, shapes: tuple
    ) -> tuple[jax.export.Exported, PyTreeDef]:
        """Trace a function for arguments of one structure and shape, write its file, and return what `_read` would."""
        result_trees = []

        def flat(*leaves: Any) -> list:
            """Call the function with flat arguments and results, and note the structure of the results."""
            outputs, structure = jax.tree.flatten(function(*jax.tree.unflatten(tree, leaves)))
            result_trees.append(structure)
            return outputs

        code = jax.export.export(jax.jit(flat))(*(jax.ShapeDtypeStruct(*shape) for shape in shapes)).serialize()
        result_tree = result_trees[0]
        body = json.dumps(_encode_tree(result_tree)).encode() + b"\n" + code
        # A cache that cannot be written costs only time.
        with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=self._folder) as temporary_folder:
            temporary = Path(temporary_folder) / "new"
            temporary.write_bytes(hashlib.sha256(body).hexdigest().encode() + b"\n" + body)
            temporary.replace(path)
            self._evict_least_recently_used()
        # This run compiles the deserialised program, as later runs will, so that they find its compiled code.
        return jax.export.deserialize(code), result_tree

    def _evict_least_recently_used(self) -> None:
        """Delete the files that have gone unused for longest, until the rest fit in the cache's size."""
        total_bytes = 0
        for path in sorted(filter(Path.is_file, self._folder.iterdir()), key=lambda path: -path.stat().st_mtime):
            total_bytes += path.stat().st_size
            if total_bytes > self._max_bytes:
                path.unlink()


def get_worker_cache_setup() -> Callable[[], None] | None:
    """Return the function that a worker process must call to share this process's disk cache, or None without one."""
    return _worker_setup


def _remove_stale_lock(folder: Path) -> None:
    """Remove JAX's lock on its cache, which on some file systems would outlive a killed run and delay others."""
    lock_file = folder / ".lockfile"
    with contextlib.suppress(OSError):
        if time.time() - lock_file.stat().st_mtime > _STALE_LOCK_SECONDS:
            lock_file.unlink()


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Turn on the disk cache of traced and compiled programs for this process.

    The default folder is the one that `RESOPT_CACHE` names, or else the user's cache folder. `RESOPT_CACHE_MB` gives
    the size in megabytes, and 0 turns the cache off. If JAX has a cache folder already, the compiled code stays there.
    A folder that cannot be made gives a warning, and no cache.

    Raises:
        InputError: `RESOPT_CACHE_MB` is not a whole number.
    """
    global _worker_setup
    megabytes = os.environ.get("RESOPT_CACHE_MB", str(_DEFAULT_MEGABYTES))
    if not megabytes.strip().isdecimal():
        raise InputError(f'RESOPT_CACHE_MB is "{megabytes}"; give a whole number of megabytes, or 0 for no cache')
    max_bytes = int(megabytes) * 10**6
    if not max_bytes:
        return
    # A worker on another machine finds its own default folder.
    worker_setup = partial(enable_cache, folder and Path(folder).resolve())
    folder = Path(folder or os.environ.get("RESOPT_CACHE") or platformdirs.user_cache_dir("resopt", appauthor=False))
    traced_folder = folder / "resopt-traced"
    compiled_folder = folder / "resopt-compiled"
    try:
        for subfolder in (traced_folder, compiled_folder):
            # The files are code that will be run, so other users must not be able to write them.
            subfolder.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        warnings.warn(
            f"{folder}: cannot hold a cache ({error.strerror}); set RESOPT_CACHE to another folder", stacklevel=1
        )
        return
    _worker_setup = worker_setup
    reservoir.use_program_store(TracedProgramCache(traced_folder, int(_TRACED_FRACTION * max_bytes)))
    if jax.config.values["jax_compilation_cache_dir"] is None:
        _remove_stale_lock(compiled_folder)
        jax.config.update("jax_compilation_cache_dir", str(compiled_folder))
        jax.config.update("jax_compilation_cache_max_size", int((1 - _TRACED_FRACTION) * max_bytes))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # JAX decides at its first compilation whether it has a cache, which a notebook may be past already.
        compilation_cache.reset_cache()
