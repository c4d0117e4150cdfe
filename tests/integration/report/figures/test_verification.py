"""The figures of a plan beside its replay."""

import numpy as np
import xarray as xr

from resopt.report.figures import draw_field_comparison, draw_limit_comparison

SOURCES = ["plan", "replay"]


def test_a_nearly_constant_rate_has_plain_tick_labels():
    rates = (("source", "time"), [[500.0, 500.0], [500.0001, 499.9999]], {"units": "m3/d", "long_name": "rate"})
    comparison = xr.Dataset(
        {f"field_{fluid}_{kind}": rates for fluid in ("oil", "water", "injection") for kind in ("rate", "total")},
        {"source": SOURCES, "time": [10.0, 20.0]},
    )
    axes = draw_field_comparison(comparison).axes[0]
    assert "500" in [label.get_text() for label in axes.get_yticklabels()]
    assert axes.yaxis.get_major_formatter().get_offset() == ""


def test_limits_with_more_slack_than_is_drawn_keep_their_order():
    # Twenty limits, each with over 10 % of slack, of which the last is the tightest.
    violations = np.linspace(-0.9, -0.2, 20)
    comparison = xr.Dataset(
        {"limit_violation": (("source", "limit"), [violations, violations])},
        {"source": SOURCES, "limit": [f"L{number}" for number in range(20)]},
    )
    (axes,) = draw_limit_comparison(comparison).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == [f"L{number}" for number in range(19, 4, -1)]
