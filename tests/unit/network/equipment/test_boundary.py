"""Wells' inflow, against values worked out by hand."""

import numpy as np
import pytest

from network import Terminal, stack_terminals


def test_coning_raises_the_gas_oil_ratio_above_its_rate():
    well = Terminal(200.0, water_cut=0.5, gas_oil_ratio=100.0, coning_rate=20.0, coning_slope=2.0)
    # The oil rates are 10 and 30, at ratios of 100 and 100 + 2 * (30 - 20).
    assert well.rates(np.array([20.0, 60.0])).gas == pytest.approx([1000, 3600])


def test_stacked_terminals_keep_their_own_pressures():
    both = stack_terminals([Terminal(200.0, 0.5), Terminal(15.0)])
    assert both.inflow_pressure(np.full(2, 40.0)) == pytest.approx([180, 15])
    assert both.outflow_pressure(np.full(2, 40.0)) == pytest.approx([220, 15])
