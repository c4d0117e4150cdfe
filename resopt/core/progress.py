"""The progress display: a live line in a terminal, a bar in a notebook, plain lines in a log."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from html import escape

_SECONDS_BETWEEN_LINES = 2.0
_SECONDS_BETWEEN_BARS = 0.2
_LONGEST_SILENCE_IN_LOG = 20.0
"""A log repeats its last line after this many seconds, so that a long compilation does not look like a hang."""
_LONGEST_SILENCE_IN_NOTEBOOK = 1.0
_SHARE = re.compile(r"(\d+) of (\d+)|: (\d+) ?%$")

Show = Callable[[str], None]


def quiet(text: str) -> None:
    """Show nothing."""


class _Ticker:
    """Passes on the latest text, with the time, no more often than `least` seconds and at least every `most`."""

    def __init__(self, write: Callable[[float, str], None], least: float, most: float, delay: float) -> None:
        self._write = write
        self._least = least
        self._most = most
        self._started = time.monotonic()
        self._written_at = self._started + delay - least - 1e-6
        self._text = ""
        self._written_text = ""
        self._lock = threading.Lock()
        self.finished = threading.Event()

    def show(self, text: str) -> None:
        self._text = text
        self._write_if_due()

    def _write_if_due(self) -> None:
        with self._lock:
            text, now = self._text, time.monotonic()
            wait = self._most if text == self._written_text else self._least
            if text and now >= self._written_at + wait:
                self._write(now - self._started, text)
                self._written_at = now
                self._written_text = text

    def run(self) -> None:
        while not self.finished.wait(self._least / 2):
            self._write_if_due()


@contextmanager
def _ticking(write: Callable[[float, str], None], least: float, most: float, delay: float = 0.0) -> Iterator[Show]:
    ticker = _Ticker(write, least, most, delay)
    # A notebook's kernel knows from the context which cell an update belongs to.
    thread = threading.Thread(target=copy_context().run, args=(ticker.run,), daemon=True)
    thread.start()
    try:
        yield ticker.show
    finally:
        ticker.finished.set()
        thread.join()


@contextmanager
def _in_notebook() -> Iterator[Show]:
    shown = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)

    def write(seconds: float, text: str) -> None:
        share = _SHARE.search(text)
        bar = f' value="{share[1] or share[3]}" max="{share[2] or 100}"' if share else ""
        text = f"{seconds:.0f} s, {text}"
        shown.update({"text/html": f"<progress{bar}></progress> {escape(text)}", "text/plain": text}, raw=True)

    try:
        with _ticking(write, _SECONDS_BETWEEN_BARS, _LONGEST_SILENCE_IN_NOTEBOOK) as show:
            yield show
    finally:
        shown.update({"text/plain": ""}, raw=True)


@contextmanager
def _in_terminal() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("")
        yield lambda text: bar.update(task, description=text)


def _write_to_log(seconds: float, text: str) -> None:
    print(f"{text} [{seconds:.0f} s]", file=sys.stderr, flush=True)


@contextmanager
def display(*, enabled: bool, delay: float = 0.0) -> Iterator[Show]:
    """Show one line of text at a time with the time that has passed.

    A live display is cleared at the end. A log, which cannot be cleared, stays silent for the first `delay` seconds.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if not enabled:
        yield quiet
    elif hasattr(shell, "kernel") or sys.stderr.isatty():
        with _in_notebook() if hasattr(shell, "kernel") else _in_terminal() as show:
            yield show
    else:
        with _ticking(_write_to_log, _SECONDS_BETWEEN_LINES, _LONGEST_SILENCE_IN_LOG, delay) as show:
            yield show
