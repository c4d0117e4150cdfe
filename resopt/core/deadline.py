"""The deadline of a search, which Ctrl-C brings forward."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class Deadline:
    """The moment at which a search must stop: a fixed wall-clock time, or sooner if Ctrl-C has been pressed."""

    end_time: float
    """The time at which to stop, as `time.time()` counts it, so that it means the same in a worker process."""
    interrupts: list[int] = field(default_factory=list)
    """The numbers of the signals caught so far. Deadlines that are derived from this one share the list."""

    @property
    def seconds_left(self) -> float:
        """The seconds until the deadline, or zero once the deadline has passed or Ctrl-C has been pressed."""
        if self.interrupts:
            return 0.0
        return max(self.end_time - time.time(), 0.0)

    def limit_to(self, seconds: float) -> "Deadline":
        """Return a deadline that is at most so many seconds from now, no later than this one, and also heeds Ctrl-C."""
        return Deadline(min(self.end_time, time.time() + seconds), self.interrupts)

    @contextmanager
    def catch_interrupts(self) -> Iterator[None]:
        """Record a first Ctrl-C in `interrupts` within a `with` block, and raise `KeyboardInterrupt` only at a second.

        Solvers written in other languages would swallow the exception, so they poll the deadline. SIGTERM counts as
        Ctrl-C where the command line has made it one. A signal handler of the user's own is left alone.
        """

        def record_interrupt(number: int, _: object) -> None:
            self.interrupts.append(number)
            if len(self.interrupts) > 1:
                raise KeyboardInterrupt

        # Only the main thread may set signal handlers.
        is_main_thread = threading.current_thread() is threading.main_thread()
        candidates = (signal.SIGINT, signal.SIGTERM) if is_main_thread else ()
        caught = [number for number in candidates if signal.getsignal(number) is signal.default_int_handler]
        for number in caught:
            signal.signal(number, record_interrupt)
        try:
            yield
        finally:
            for number in caught:
                signal.signal(number, signal.default_int_handler)
