"""The cash flow, against a sum by hand."""

import numpy as np

from resopt.problem import DiscountedPrices, compute_cash_flow


def test_the_cash_flow_is_revenue_less_the_costs_of_water_power_and_lift_gas():
    prices = DiscountedPrices(np.array([[10.0, -2.0, -1.0]]), np.array([-3.0]), np.array([-0.5]))
    volumes = np.array([[[4.0, 1.0, 0.0], [0.0, 0.0, 6.0]]])
    assert compute_cash_flow(prices, volumes, {}).tolist() == [40 - 2 - 6]
    assert compute_cash_flow(prices, volumes, {"field_power": 2.0, "field_lift_gas_rate": 8.0}).tolist() == [32 - 6 - 4]
