"""Drawing the report in a second process, which gets ready while the first one simulates."""

import contextlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection

import xarray as xr

from resopt.output import Draw, draw_here


def _serve(pipe: Connection, other_end: Connection) -> None:
    other_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # If the first process ends, or anything else fails, that one draws the page or reports the fault itself.
    with contextlib.suppress(Exception):
        from resopt.report.figures import render, warm_up

        warm_up()
        pipe.send(render(pipe.recv()))
    os._exit(0)


def draw_beside() -> Draw:
    """Call it before JAX has started its threads, which a fork would not survive."""
    if sys.platform != "linux":
        return draw_here
    ours, theirs = multiprocessing.Pipe()
    try:
        multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours), daemon=True).start()
    except OSError:
        return draw_here
    theirs.close()

    def draw(result: xr.Dataset) -> Callable[[], str]:
        with contextlib.suppress(OSError):
            ours.send(result.drop_vars("cell_pressure", errors="ignore"))

        def page() -> str:
            try:
                return ours.recv()
            except (EOFError, OSError):
                return draw_here(result)()

        return page

    return draw
