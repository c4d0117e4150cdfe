"""Rewrites keywords.md from the deck reader's registry and its handlers' docstrings: `python docs/keywords.py`."""

from collections.abc import Iterable
from pathlib import Path

from resopt.deck.lexer import DIRECTIVES
from resopt.deck.registry import ANY_SECTION, CELL_ARRAYS, KEYWORDS, SECTIONS, TRACER_PREFIXES, UNMODELLED_PHYSICS

INTRODUCTION = """\
# Deck keywords

This page lists the keywords that resopt models, those that it [passes over](#passed-over), and those that it
[refuses](#refused). [Decks](decks.md) says how a deck is read, and how to ignore what is refused.
Every keyword in the tables by section takes effect, unless its entry says otherwise.
`python docs/keywords.py` generates the page from the reader's code."""

HEADINGS = ("RUNSPEC", "GRID", CELL_ARRAYS, "EDIT", "PROPS", "REGIONS", "SOLUTION", "SCHEDULE", ANY_SECTION)

MODULE_ORDER = (  # noqa: SIM905
    "runspec grid arrays binary geometry connections properties gas saturation end_points initial aquifers "
    "wells controls groups vfp steps"
).split()
"""The order of the subjects within a section, which is that of a usual deck. Other modules come last."""


def format_names(names: Iterable[str]) -> str:
    """Return keywords as Markdown code, separated by commas."""
    return ", ".join(f"`{name}`" for name in names)


def format_section(section: str) -> list[str]:
    """Return the heading and table of one section, with a row for each handler, or no lines if it has no handlers."""
    rows = {}
    for name, definition in KEYWORDS.items():
        if definition.handler and definition.section == section:
            rows.setdefault(definition.handler, []).append(name)
    if not rows:
        return []
    ranks = {f"resopt.deck.{module}": rank for rank, module in enumerate(MODULE_ORDER)}
    handlers = sorted(
        rows, key=lambda each: (ranks.get(each.__module__, len(ranks)), each.__module__, each.__code__.co_firstlineno)
    )
    lines = ["", f"## {section or 'Anywhere'}", "", "| Keywords | What the reader does |", "|---|---|"]
    for handler in handlers:
        lines.append(f"| {format_names(rows[handler])} | {' '.join(handler.__doc__.split())} |")
    return lines


def format_passed_over() -> list[str]:
    """Return the lines that list the keywords which are accepted and have no effect."""
    names = sorted(name for name, definition in KEYWORDS.items() if not definition.handler and name not in SECTIONS)
    return [
        "",
        "## Passed over",
        "",
        f"The reader skips the SUMMARY section, and these keywords, which have no effect here: {format_names(names)}.",
        "",
        f"Passive tracers, with the keywords that begin with {format_names(TRACER_PREFIXES)}, bring one warning.",
    ]


def format_refused() -> list[str]:
    """Return the table of the well-known keywords that are refused, by the feature that they turn on."""
    lines = [
        "",
        "## Refused",
        "",
        "Every other keyword is refused. For these, the error names the missing feature:",
        "",
    ]
    lines += ["| Not modelled | Keywords |", "|---|---|"]
    for feature in dict.fromkeys(UNMODELLED_PHYSICS.values()):
        names = [name for name in UNMODELLED_PHYSICS if UNMODELLED_PHYSICS[name] == feature]
        lines.append(f"| {feature} | {format_names(names)} |")
    return lines


def page() -> str:
    """Return the Markdown text of the whole page."""
    lines = [INTRODUCTION, "", f"The directives {format_names(DIRECTIVES)} may stand anywhere."]
    for section in HEADINGS:
        lines += format_section(section)
    return "\n".join([*lines, *format_passed_over(), *format_refused()]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
