"""Statistics over realisations."""

import pytest
import xarray as xr

from resopt.results import average_realisations, find_median_realisation, tabulate_ensemble_statistics

RESULT = xr.Dataset(
    {
        "field_oil_rate": (("realisation", "time"), [[4.0, 0.0], [8.0, 4.0], [99.0, 99.0]]),
        "realisation_objective": ("realisation", [20.0, 4.0, 99.0]),
    },
    {
        "realisation": ["a", "b", "c"],
        "realisation_role": ("realisation", ["optimised", "optimised", "held out"]),
        "realisation_weight": ("realisation", [0.25, 0.75, 1.0]),
    },
)


def test_the_mean_is_weighted_and_leaves_out_what_is_held_out():
    assert average_realisations(RESULT)["field_oil_rate"].values.tolist() == [7, 3]


def test_the_median_of_an_even_number_is_the_lower_one():
    assert find_median_realisation(RESULT) == "b"


def test_the_statistics_are_weighted():
    header, optimised, _ = tabulate_ensemble_statistics(RESULT)
    row = dict(zip(header, optimised, strict=True))
    assert row["Mean"] == 0.25 * 20 + 0.75 * 4
    assert row["Deviation"] == pytest.approx((0.25 * 12**2 + 0.75 * 4**2) ** 0.5)
    assert [row["10 %"], row["50 %"], row["90 %"]] == [4, 4, 20]
