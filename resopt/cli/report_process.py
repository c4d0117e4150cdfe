"""Rendering the report in a second process, which loads Matplotlib while the main process simulates."""

import contextlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection

import xarray as xr

from resopt.output import StartReport, start_report_here
from resopt.report import render_report


def _serve_one_report(own_end: Connection, parent_end: Connection) -> None:
    """Be the report process: load Matplotlib, receive one result through the pipe, send back its page, and exit."""
    parent_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # If anything fails here, the main process renders the page itself, or reports the fault.
    with contextlib.suppress(Exception):
        from resopt.report.figures import warm_up_matplotlib

        warm_up_matplotlib()
        own_end.send(render_report(own_end.recv()))
    os._exit(0)


def fork_report_process() -> StartReport:
    """Start the process that will render one report, and return the function that hands a result to that process.

    This must be called before JAX has started its threads, which a fork would not survive. Where no process can be
    forked, the function that is returned renders in this process.
    """
    if sys.platform != "linux":
        return start_report_here
    parent_end, child_end = multiprocessing.Pipe()
    try:
        context = multiprocessing.get_context("fork")
        context.Process(target=_serve_one_report, args=(child_end, parent_end), daemon=True).start()
    except OSError:
        return start_report_here
    child_end.close()

    def start_report(result: xr.Dataset) -> Callable[[], str]:
        # The cells' pressures are large, and no figure shows them.
        with contextlib.suppress(OSError):
            parent_end.send(result.drop_vars("cell_pressure", errors="ignore"))

        def wait_for_page() -> str:
            try:
                return parent_end.recv()
            except (EOFError, OSError):
                return render_report(result)

        return wait_for_page

    return start_report
