"""Keeping two runs out of each other's files, in a way that a killed run never blocks the next one.

The operating system's file locks cannot promise that. Some network file systems have none, and others keep the lock of
a machine that has crashed. So a run writes a marker file that names its process, and rewrites the file every second.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

import psutil

from resopt.core.errors import InputError

_HEARTBEAT_SECONDS = 1.0
"""The time between two rewrites of a marker file. A shorter time costs more writes on a network file system."""
_POLLS_PER_HEARTBEAT = 4
"""How often a waiting run reads another run's marker, so that a live owner is noticed soon after its next beat."""
_PATIENCE_SECONDS = 10.0
"""A run on another machine has died if its marker does not change for this long."""
_WRITING_SECONDS = 0.3
"""A marker that names no process is being written, or else is a leftover. This wait tells the two apart."""
_CLOCK_SKEW_SECONDS = 3600.0
"""A marker that is older than this is not watched, since no two machines' clocks differ by so much."""
_MAX_ATTEMPTS = 3
"""Two runs may race to replace one leftover marker. A run that loses this many races gives way."""


class _LockOwner(NamedTuple):
    """The run that holds a lock. A marker file stores these fields as a JSON list, in this order."""

    machine: str
    """The host's name and, on Linux, the PID namespace (container) in which `process_id` is valid."""
    process_id: int
    started: float
    """When the process started, in seconds after the machine did. A process number alone may be used again."""
    token: str
    """A random text that tells this lock from any other lock of the same process."""
    beat: int = 0
    """The number of heartbeats so far, which makes the file change while the run is alive."""


def _identify_machine() -> str:
    """Return a name for this host and, on Linux, its PID namespace, within which process numbers are unique."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _find_start_time(process: psutil.Process) -> float:
    """Return when a process started, in seconds after the machine booted."""
    return process.create_time() - psutil.boot_time()


def _read_owner(marker: Path) -> _LockOwner | None:
    """Return the owner that a marker file names, or None if the file is missing, unfinished or not a marker."""
    try:
        machine, process_id, started, token, beat = json.loads(marker.read_bytes())
        return _LockOwner(str(machine), int(process_id), float(started), str(token), int(beat))
    except (OSError, ValueError, TypeError):
        return None


def _is_running(marker: Path, owner: _LockOwner) -> bool:
    """Return whether the run that wrote a marker is still alive.

    A process on this machine is looked up. Otherwise the marker is watched for a heartbeat, which may take
    `_PATIENCE_SECONDS`.
    """
    if owner.machine == _identify_machine():
        # A process that is gone may also be hidden, or be from before a restart. The heartbeat decides then.
        try:
            process = psutil.Process(owner.process_id)
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            if abs(_find_start_time(process) - owner.started) < _HEARTBEAT_SECONDS:
                return True
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            pass
    with suppress(OSError):
        if time.time() - marker.stat().st_mtime > _CLOCK_SKEW_SECONDS:
            return False
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline and marker.exists():
        time.sleep(_HEARTBEAT_SECONDS / _POLLS_PER_HEARTBEAT)
        if _read_owner(marker) not in (None, owner):
            return True
    return False


def _acquire_lock(marker: Path, owner: _LockOwner) -> bool:
    """Write the marker file, in place of any that a dead run has left. Return False if a live run holds the lock."""
    for _ in range(_MAX_ATTEMPTS):
        with suppress(FileExistsError), marker.open("x", encoding="utf-8") as file:
            file.write(json.dumps(owner))
            return True
        other = _read_owner(marker)
        if other is None:
            time.sleep(_WRITING_SECONDS)
            other = _read_owner(marker)
        if other is not None and _is_running(marker, other):
            return False
        if _read_owner(marker) == other:
            marker.unlink(missing_ok=True)
    return False


def _is_owned_by(marker: Path, owner: _LockOwner) -> bool:
    """Return whether a marker file still belongs to this owner, and has not been taken over by another run."""
    present = _read_owner(marker)
    return present is not None and present.token == owner.token


def _write_heartbeats(marker: Path, owner: _LockOwner, has_ended: threading.Event) -> None:
    """Rewrite the marker file at every heartbeat until `has_ended` is set, as a sign of life for other machines."""
    for beat in count(1):
        if has_ended.wait(_HEARTBEAT_SECONDS):
            return
        # The text never gets shorter, so it is overwritten in place and the file is never empty.
        with suppress(OSError):
            if _is_owned_by(marker, owner):
                with marker.open("r+", encoding="utf-8") as file:
                    file.write(json.dumps(owner._replace(beat=beat)))


@contextmanager
def lock_exclusively(path: Path) -> Iterator[None]:
    """Lock a folder or a file against other runs of resopt, for the length of a `with` block.

    Raises:
        InputError: A live run holds the lock.
    """
    marker = path / ".lock" if path.is_dir() else path.with_name(f".{path.name}.lock")
    owner = _LockOwner(
        machine=_identify_machine(),
        process_id=os.getpid(),
        started=_find_start_time(psutil.Process()),
        token=uuid.uuid4().hex,
    )
    # Where nothing can be written, the writing of the results will say so.
    with suppress(OSError):
        if not _acquire_lock(marker, owner):
            raise InputError(f"{path}: another run is writing there; wait for it, or choose another place")
    has_ended = threading.Event()
    heartbeat = threading.Thread(target=_write_heartbeats, args=(marker, owner, has_ended), daemon=True)
    heartbeat.start()
    try:
        yield
    finally:
        has_ended.set()
        heartbeat.join()
        with suppress(OSError):
            if _is_owned_by(marker, owner):
                marker.unlink()
