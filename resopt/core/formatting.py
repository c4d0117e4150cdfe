"""Formatting objectives, gains and counts for messages and reports."""

_MIN_GROUPED_AMOUNT = 1e4
"""From this size on, an amount is shown as money usually is: without decimals, and with thousands separators."""


def format_amount(value: float) -> str:
    """Format an objective or a volume: like "1,234,568" if the value is large, or else to six significant digits."""
    return f"{value:,.0f}" if abs(value) >= _MIN_GROUPED_AMOUNT else f"{value:.6g}"


def format_gain(gain: float, start: float) -> str:
    """Format a gain in the objective, with its percentage of the starting objective unless that objective is zero."""
    if not start:
        return format_amount(gain)
    return f"{format_amount(gain)} ({gain / abs(start):+.2%})"


def format_count(number: int, noun: str) -> str:
    """Format a count with a noun that has a regular plural: "1 well", "1,200 active cells"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
