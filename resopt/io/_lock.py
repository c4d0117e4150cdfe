"""Keeping two runs out of each other's files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from resopt._errors import InputError


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Claim a folder or a file. The claim ends with the process, however that ends."""
    marker = path / ".lock" if path.is_dir() else path.with_name(f".{path.name}.lock")
    with ExitStack() as stack:
        # Where there are no locks, or nothing can be written, the writing itself will tell.
        with suppress(NotImplementedError, OSError):
            try:
                stack.enter_context(filelock.FileLock(marker, blocking=False))
            except filelock.Timeout:
                raise InputError(
                    f"{path}: another run is writing there; wait for it, or choose another place"
                ) from None
        yield
