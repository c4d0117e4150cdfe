"""The errors that users meet."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A deck, study or argument is wrong. The message gives the place, the cause and the remedy."""


class SimulationError(RuntimeError):
    """The input was accepted, but a simulation did not converge."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a search. `result` is that of the best plan so far."""

    def __init__(self, result: Any) -> None:
        super().__init__("the best plan so far is this exception's `result`")
        self.result = result


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else a list of them."""
    by_case = {choice.lower(): choice for choice in choices}
    if near := difflib.get_close_matches(word.lower(), by_case, n=1):
        return f'did you mean "{by_case[near[0]]}"?'
    names = list(by_case.values())
    if not names:
        return "there are none to choose from"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
