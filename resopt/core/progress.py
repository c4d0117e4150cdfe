"""The progress display: a live line in a terminal, a bar in a notebook, or plain lines in a log."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from html import escape

_SECONDS_BETWEEN_LINES = 2.0
"""The least time between two lines of a log. A shorter time shows more iterations, but makes the log longer."""
_SECONDS_BETWEEN_BARS = 0.2
"""The least time between two updates of a notebook's bar, each of which is a message to the browser."""
_MAX_SILENCE_IN_LOG = 20.0
"""A log repeats its last line after this many seconds, so that a long compilation does not look like a hang."""
_MAX_SILENCE_IN_NOTEBOOK = 1.0
"""A notebook's bar is redrawn after this many seconds, so that its clock keeps running."""
_TERMINAL_REFRESHES_PER_SECOND = 4
"""Enough for the spinner to look alive, while taking little time from the solver."""
_ROUNDING_SECONDS = 1e-6
"""A margin that keeps rounding from holding back the first message."""
_FRACTION_DONE = re.compile(r"(?P<count>\d+) of (?P<total>\d+)|: (?P<percent>\d+) ?%$")
"""The words in a message, like "3 of 12" or a final ": 40 %", that fill a notebook's bar."""

ShowProgress = Callable[[str], None]
"""A function that shows one line of progress to the user, in place of the line before."""
_WriteMessage = Callable[[float, str], None]
"""A function that writes out a message, given the seconds that have passed and the message."""


def show_nothing(text: str) -> None:
    """Discard a progress message. This is the `ShowProgress` function of a run that displays no progress."""


class _ThrottledWriter:
    """Writes the latest progress message at a limited rate, and repeats the message when no new one comes.

    Args:
        write: The function that writes a message out.
        min_interval: The least time between two writes, in seconds.
        max_interval: The time after which an unchanged message is written again, in seconds.
        delay: The time before the first write, in seconds.

    Attributes:
        finished: The event that ends `write_until_finished`.
    """

    def __init__(self, write: _WriteMessage, min_interval: float, max_interval: float, delay: float) -> None:
        self._write = write
        self._min_interval = min_interval
        self._max_interval = max_interval
        self._started = time.monotonic()
        self._written_at = self._started + delay - min_interval - _ROUNDING_SECONDS
        self._text = ""
        self._written_text = ""
        self._lock = threading.Lock()
        self.finished = threading.Event()

    def show(self, text: str) -> None:
        """Take a new progress message, and write the message at once unless the last write was too recent."""
        self._text = text
        self._write_if_due()

    def _write_if_due(self) -> None:
        """Write the latest message if enough time has passed since the last write."""
        with self._lock:
            text = self._text
            now = time.monotonic()
            interval = self._max_interval if text == self._written_text else self._min_interval
            if text and now >= self._written_at + interval:
                self._write(now - self._started, text)
                self._written_at = now
                self._written_text = text

    def write_until_finished(self) -> None:
        """Write held-back and repeated messages as they fall due. This is the body of a background thread."""
        while not self.finished.wait(self._min_interval / 2):
            self._write_if_due()


@contextmanager
def _write_throttled(
    write: _WriteMessage, min_interval: float, max_interval: float, delay: float = 0.0
) -> Iterator[ShowProgress]:
    """Run a `_ThrottledWriter` in a background thread, and yield the function that gives messages to the writer."""
    writer = _ThrottledWriter(write, min_interval, max_interval, delay)
    # A notebook's kernel knows from the context which cell an update belongs to.
    thread = threading.Thread(target=copy_context().run, args=(writer.write_until_finished,), daemon=True)
    thread.start()
    try:
        yield writer.show
    finally:
        writer.finished.set()
        thread.join()


@contextmanager
def _display_in_notebook() -> Iterator[ShowProgress]:
    """Show progress as an HTML bar in a notebook's cell, and clear the bar at the end."""
    handle = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)

    def write(seconds: float, text: str) -> None:
        attributes = ""
        if done := _FRACTION_DONE.search(text):
            attributes = f' value="{done["count"] or done["percent"]}" max="{done["total"] or 100}"'
        text = f"{seconds:.0f} s, {text}"
        handle.update({"text/html": f"<progress{attributes}></progress> {escape(text)}", "text/plain": text}, raw=True)

    try:
        with _write_throttled(write, _SECONDS_BETWEEN_BARS, _MAX_SILENCE_IN_NOTEBOOK) as show:
            yield show
    finally:
        handle.update({"text/plain": ""}, raw=True)


@contextmanager
def _display_in_terminal() -> Iterator[ShowProgress]:
    """Show progress as one live line with a spinner and a clock on standard error, and clear the line at the end."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    with Progress(
        SpinnerColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=_TERMINAL_REFRESHES_PER_SECOND,
    ) as bar:
        task = bar.add_task("")
        yield lambda text: bar.update(task, description=text)


def _write_to_log(seconds: float, text: str) -> None:
    """Print a progress message and the seconds that have passed as a line on standard error."""
    print(f"{text} [{seconds:.0f} s]", file=sys.stderr, flush=True)


def _is_in_notebook() -> bool:
    """Return whether the code runs in a notebook's kernel, without importing IPython."""
    return "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def display(*, enabled: bool, delay: float = 0.0) -> AbstractContextManager[ShowProgress]:
    """Return the progress display that suits where resopt runs: a notebook, a terminal or a log.

    The display is a context manager. It gives a function that shows one message at a time, with the time that has
    passed.

    Args:
        enabled: Whether to show anything.
        delay: The seconds for which a log stays silent at first. A live display needs no delay, since it is cleared
            at the end.
    """
    if not enabled:
        return nullcontext(show_nothing)
    if _is_in_notebook():
        return _display_in_notebook()
    if sys.stderr.isatty():
        return _display_in_terminal()
    return _write_throttled(_write_to_log, _SECONDS_BETWEEN_LINES, _MAX_SILENCE_IN_LOG, delay)
