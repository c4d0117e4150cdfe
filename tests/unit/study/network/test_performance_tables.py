"""CSV tables of pipes and wells, as the solver's lift tables."""

import numpy as np
import pytest

from resopt.schema import InputContext
from resopt.study.network.performance_tables import read_pressure_drop_table, read_well_performance

CONTEXT = InputContext("study", "metric")


def test_a_drop_without_a_pressure_column_is_the_same_at_every_outlet_pressure(tmp_path):
    (tmp_path / "pipe.csv").write_text("liquid_rate,pressure_drop\n200,8\n100,3\n")
    table = read_pressure_drop_table(CONTEXT, tmp_path / "pipe.csv")
    assert (table.bhp.squeeze() - table.axes[1]).tolist() == [[3, 3], [8, 8]]


def test_a_wells_terminal_gives_the_tabulated_phases(tmp_path):
    (tmp_path / "well.csv").write_text(
        "wellhead_pressure,oil_rate,water_rate,gas_rate\n10,150,50,30000\n20,90,10,9000\n"
    )
    terminal = read_well_performance(CONTEXT, tmp_path / "well.csv", "W").build_terminal(0.0, 0.0)
    assert list(terminal.rates(np.float64(100))) == pytest.approx([90, 10, 9000])
    assert list(terminal.rates(np.float64(200))) == pytest.approx([150, 50, 30000])
