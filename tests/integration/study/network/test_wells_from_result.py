"""The wells of a network study, taken from a long-term result."""

import numpy as np
import pytest
from helpers.small_field import FLUID

import resopt
from resopt.api.wrapper import unwrap
from resopt.schema import InputContext, WellsFromTable
from resopt.study.network.wells_from_result import read_wells_from_result


def test_wells_from_a_result_give_its_rates_at_its_pressures(small_study, tmp_path):

    resopt.save_result(result := resopt.simulate(small_study), tmp_path)
    step, place = result.isel(time=2), InputContext("study", "metric")
    date = np.datetime64(result.attrs["start_date"]) + np.timedelta64(int(step["time"]) - 1, "D")
    for when in (str(date), float(step["time"])):
        wells, rates = read_wells_from_result(place, WellsFromTable(result=tmp_path, date=when))
        assert rates
        assert list(rates) == result["well"].values[step["liquid_rate"] > 0].tolist()
        for well in wells:
            own = step.sel(well=well.name)
            (pressure, index) = (float(x.split()[0]) for x in (well.reservoir_pressure, well.productivity))
            assert index * (pressure - own["bhp"]) == pytest.approx(own["liquid_rate"].item(), rel=1e-3)
            assert float(well.water_cut) == pytest.approx(own["water_cut"].item(), abs=1e-3)
            cells = result["cell_pressure"].isel(state_time=2).sel(i=own["well_i"], j=own["well_j"])
            # The inflow pressure refers to the BHP's depth, and so may differ from the cells' by a few bar of head.
            assert cells.min() - 3 < pressure < cells.max() + 3
    tables = {
        "fluid": FLUID,
        "wells_from": {"result": tmp_path, "date": when},
        "separators": [{"name": "S", "pressure": 5}],
    }
    tables |= {
        "chokes": [{"wells": "*", "name": "{well}", "inlet": "{well}", "outlet": "S"}],
        "wells": [{"name": wells[0].name, "gas_oil_ratio": 9}],
    }
    held = unwrap(resopt.NetworkStudy(network=tables)).wells
    assert [well.target_rate for well in held] == list(rates.values())
    assert held[0].terminal.gas_oil_ratio == 9
    with pytest.raises(resopt.InputError, match="give an earlier date"):
        resopt.NetworkStudy(network=tables | {"wells_from": {"result": tmp_path, "date": 1e5}})
