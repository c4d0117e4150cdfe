"""Numbers as people read them."""


def amount(value: float) -> str:
    """An objective as text: whole and grouped if it is large, as money usually is."""
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.6g}"


def gain_over(gain: float, start: float) -> str:
    """With its share of the start, if that is not zero."""
    return amount(gain) + (f" ({gain / abs(start):+.2%})" if start else "")
