"""The progress display: a live line in a terminal, a bar in a notebook, plain lines in a log."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_BARS = 2.0, 0.2
_SHARE = re.compile(r"(\d+) of (\d+)|: (\d+) ?%$")

Show = Callable[[str], None]


def quiet(text: str) -> None:
    """Shows nothing."""


def _sparingly(show: Show, seconds: float) -> Show:
    last = -float("inf")

    def now_and_then(text: str) -> None:
        nonlocal last
        if time.monotonic() - last > seconds:
            show(text)
            last = time.monotonic()

    return now_and_then


@contextmanager
def _in_notebook() -> Iterator[Show]:
    shown = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)
    started = time.monotonic()

    def show(text: str) -> None:
        share = _SHARE.search(text)
        bar = f' value="{share[1] or share[3]}" max="{share[2] or 100}"' if share else ""
        text = f"{time.monotonic() - started:.0f} s, {text}"
        shown.update({"text/html": f"<progress{bar}></progress> {escape(text)}", "text/plain": text}, raw=True)

    try:
        yield _sparingly(show, _SECONDS_BETWEEN_BARS)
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


@contextmanager
def display(*, enabled: bool) -> Iterator[Show]:
    """Shows one line of text at a time, which is cleared at the end."""
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if not enabled:
        yield quiet
    elif hasattr(shell, "kernel") or sys.stderr.isatty():
        with _in_notebook() if hasattr(shell, "kernel") else _in_terminal() as show:
            yield show
    else:
        yield _sparingly(lambda text: print(text, file=sys.stderr, flush=True), _SECONDS_BETWEEN_LINES)
