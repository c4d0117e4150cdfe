"""The exit statuses by which the commands report a failure to a script. Success is 0."""

import enum


class ExitStatus(enum.IntEnum):
    """The exit status of a command that did not succeed."""

    BAD_INPUT = 2
    """A deck, a study or an option is invalid."""
    NO_USABLE_ANSWER = 3
    """The optimised plan is infeasible, or a simulation or a network solve failed."""
    INTERRUPTED = 130
    """Ctrl-C or SIGTERM ended the command. Shells give this status to a process that SIGINT ends."""
