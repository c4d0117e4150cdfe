"""The exceptions that users meet, and the suggestion of a known name for a misspelt one."""

import difflib
from collections.abc import Iterable
from typing import Any

_MAX_NAMES_LISTED = 20
"""A longer list of choices is cut short, so that an error stays one readable line."""


class InputError(ValueError):
    """A deck, a study or an argument is invalid.

    The message is one line of the form `place: cause; remedy`. A command that meets this error exits with status 2.
    """


class SimulationError(RuntimeError):
    """The input was accepted, but a reservoir simulation or a network solve did not converge.

    A command that meets this error exits with status 3.

    Attributes:
        result: The result dataset of the report steps that a reservoir simulation finished before it failed, or None.
    """

    result: Any = None


class Interrupted(KeyboardInterrupt):
    """The `KeyboardInterrupt` that an optimisation raises after Ctrl-C, which carries the best plan so far.

    Attributes:
        result: The result dataset of that plan.
    """

    def __init__(self, result: Any) -> None:
        super().__init__("the best plan so far is this exception's `result`")
        self.result = result


def suggest_name(word: str, choices: Iterable[str]) -> str:
    """Return the remedy for an unknown name, for the end of an error message.

    The remedy is 'did you mean "..."?' if one of `choices` is close to `word`, whatever the letter case. Otherwise the
    remedy lists the choices.
    """
    choice_by_lower_case = {choice.lower(): choice for choice in choices}
    if close_matches := difflib.get_close_matches(word.lower(), choice_by_lower_case, n=1):
        return f'did you mean "{choice_by_lower_case[close_matches[0]]}"?'
    names = list(choice_by_lower_case.values())
    if not names:
        return "there are none to choose from"
    if len(names) > _MAX_NAMES_LISTED:
        names = [*names[:_MAX_NAMES_LISTED], "..."]
    return "choose from " + ", ".join(names)
