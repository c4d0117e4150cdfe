"""Numbers as people read them."""

import math

import xarray as xr


def amount(value: float) -> str:
    """An objective as text: whole and grouped if it is large, as money usually is."""
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.6g}"


def gain_over(gain: float, start: float) -> str:
    """With its share of the start, if that is not zero."""
    return amount(gain) + (f" ({gain / abs(start):+.2%})" if start else "")


def finer_step_figures(result: xr.Dataset) -> list[tuple[str, str]]:
    """Return a label and a text on what finer time steps would change, if the result says."""
    attrs = result.attrs
    if not math.isfinite(attrs.get("time_step_error", math.nan)):
        return []
    where = f' in realisation "{attrs["finer_steps_realisation"]}"' if "finer_steps_realisation" in attrs else ""
    text = f"the objective{where} would change by about {attrs['time_step_error']:+.2%}"
    return [
        (
            "With finer time steps",
            f"{text}; with halved ones, the largest violation is {attrs['finer_steps_violation']:.3%}",
        )
    ]
