"""The deadline of a search, which Ctrl-C brings forward."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class Clock:
    """When to stop: at a time of day, or once Ctrl-C has been pressed."""

    deadline: float
    interrupts: list[int] = field(default_factory=list)

    @property
    def left(self) -> float:
        """Seconds."""
        return 0.0 if self.interrupts else max(self.deadline - time.time(), 0.0)

    def within(self, seconds: float) -> "Clock":
        """One that stops no later than this from now."""
        return Clock(min(self.deadline, time.time() + seconds), self.interrupts)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """A first Ctrl-C is noted, since solvers in other languages would swallow it; a second is raised."""

        def note(number: int, _: object) -> None:
            self.interrupts.append(number)
            if len(self.interrupts) > 1:
                raise KeyboardInterrupt

        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        heard = [number for number in numbers if signal.getsignal(number) is signal.default_int_handler]
        for number in heard:
            signal.signal(number, note)
        try:
            yield
        finally:
            for number in heard:
                signal.signal(number, signal.default_int_handler)
