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
_PATIENCE_SECONDS = 10.0
"""A run on another machine has died if its marker does not change for this long."""
_WRITING_SECONDS = 0.3
"""A marker that names no process is being written, or else is a leftover. This wait tells the two apart."""
_CLOCK_SKEW_SECONDS = 3600.0
"""A marker that is older than this is not watched, since no two machines' clocks differ by so much."""
_ATTEMPTS = 3


class _Owner(NamedTuple):
    """The content of a marker file."""

    machine: str
    """The host's name and, on Linux, the container in which `process` means that process."""
    process: int
    started: float
    """When the process started, in seconds after the machine did. A process number alone may be used again."""
    claim: str
    beat: int = 0


def _machine() -> str:
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _seconds_after_boot(process: psutil.Process) -> float:
    return process.create_time() - psutil.boot_time()


def _owner_of(marker: Path) -> _Owner | None:
    try:
        machine, process, started, claim, beat = json.loads(marker.read_bytes())
        return _Owner(str(machine), int(process), float(started), str(claim), int(beat))
    except (OSError, ValueError, TypeError):
        return None


def _is_running(marker: Path, owner: _Owner) -> bool:
    """Return whether the run that wrote a marker is still alive."""
    if owner.machine == _machine():
        # A process that is gone may also be hidden, or be from before a restart. The heartbeat decides then.
        try:
            process = psutil.Process(owner.process)
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            if abs(_seconds_after_boot(process) - owner.started) < _HEARTBEAT_SECONDS:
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
        time.sleep(_HEARTBEAT_SECONDS / 4)
        if _owner_of(marker) not in (None, owner):
            return True
    return False


def _claim(marker: Path, owner: _Owner) -> bool:
    """Write the marker, in place of any that a dead run has left. Return False if a live run holds it."""
    for _ in range(_ATTEMPTS):
        with suppress(FileExistsError), marker.open("x", encoding="utf-8") as file:
            file.write(json.dumps(owner))
            return True
        if (other := _owner_of(marker)) is None:
            time.sleep(_WRITING_SECONDS)
            other = _owner_of(marker)
        if other is not None and _is_running(marker, other):
            return False
        if _owner_of(marker) == other:
            marker.unlink(missing_ok=True)
    return False


def _is_own(marker: Path, owner: _Owner) -> bool:
    return (present := _owner_of(marker)) is not None and present.claim == owner.claim


def _keep_alive(marker: Path, owner: _Owner, has_ended: threading.Event) -> None:
    for beat in count(1):
        if has_ended.wait(_HEARTBEAT_SECONDS):
            return
        # The text never gets shorter, so it is overwritten in place and the file is never empty.
        with suppress(OSError):
            if _is_own(marker, owner):
                with marker.open("r+", encoding="utf-8") as file:
                    file.write(json.dumps(owner._replace(beat=beat)))


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Claim a folder or a file for this run. Raises `InputError` if a live run has claimed it."""
    marker = path / ".lock" if path.is_dir() else path.with_name(f".{path.name}.lock")
    owner = _Owner(_machine(), os.getpid(), _seconds_after_boot(psutil.Process()), uuid.uuid4().hex)
    # Where nothing can be written, the writing of the results will say so.
    with suppress(OSError):
        if not _claim(marker, owner):
            raise InputError(f"{path}: another run is writing there; wait for it, or choose another place")
    has_ended = threading.Event()
    heartbeat = threading.Thread(target=_keep_alive, args=(marker, owner, has_ended), daemon=True)
    heartbeat.start()
    try:
        yield
    finally:
        has_ended.set()
        heartbeat.join()
        with suppress(OSError):
            if _is_own(marker, owner):
                marker.unlink()
