"""Arrays, wells, dates and VFP tables against the parser in the `opm` package."""

import numpy as np
import pytest
from helpers.decks import read_field
from helpers.fields import (
    records,
)
from helpers.support import (
    SHARED,
    own_deck,
    shared_deck,
)
from scipy.interpolate import interp1d

import reservoir
import resopt
from resopt.api.wrapper import unwrap
from resopt.deck import Lexer

pytestmark = pytest.mark.filterwarnings("ignore:.*OPTIONS")

MILLIDARCY = 9.869233e-16
"""In m2. The `opm` package works in SI units."""

OWN_DECKS = ("faulted", "groups")


@pytest.mark.parametrize("folder", ["faulted", "groups", "public/model6-base", "public/aq-fetkovich", "public/spe1-2p"])
def test_arrays_wells_and_dates_are_read_as_the_opm_package_reads_them(folder):
    io = pytest.importorskip("opm.io")
    path = own_deck(folder) if folder in OWN_DECKS else shared_deck(folder)
    deck = io.Parser().parse(str(path), io.ParseContext([("PARSE_*", io.action.ignore)]))
    state = pytest.importorskip("opm.io.ecl_state").EclipseState(deck)
    schedule = pytest.importorskip("opm.io.schedule").Schedule(deck, state)
    model = resopt.read_deck(path)
    data = unwrap(model).reservoir
    active, properties = np.asarray(data.grid.active), state.field_props()
    pores = (data.grid.net_volume * data.rock.porosity)[active]
    np.testing.assert_allclose(pores, properties["PORV"], rtol=1e-6)
    np.testing.assert_allclose(data.grid.depth[active], state.grid().getCellDepth()[active], atol=1e-6)
    for axis, name in enumerate("XYZ"):
        np.testing.assert_allclose(
            data.rock.permeability[axis, active] * MILLIDARCY, properties[f"PERM{name}"], rtol=1e-6
        )
    days = [(date - schedule.start).total_seconds() / 86400 for date in schedule.reportsteps[1:]]
    np.testing.assert_allclose(np.cumsum(unwrap(model).schedule.lengths), days)
    index = np.asarray(reservoir.compute_connection_factors(data.completions, data.rock.permeability))
    for well in schedule.get_wells(len(days) - 1):
        number, connections = model.wells.index(well.name), well.connections()
        cells = [np.ravel_multi_index((c.k, c.j, c.i), model.shape) for c in connections]
        assert data.completions.cell[number, : len(cells)].tolist() == cells
        # From SI units to cP m3/day/bar.
        np.testing.assert_allclose(
            index[number, : len(cells)], [c.cf * 1e5 * 86400 * 1e3 for c in connections], rtol=1e-5
        )


def test_the_norne_lift_tables_are_read_whole(tmp_path):
    io = pytest.importorskip("opm.io")
    path = SHARED / "decks" / "public" / "norne-vfp" / "B2H.Ecl"
    (theirs,) = io.Parser().parse(str(path)) if path.exists() else pytest.skip("needs the decks in ../shared")
    (ours,) = Lexer(path.parent).read(path)
    rates, heads, waters, gases = (np.array(theirs[n][0].get_raw_data_list()) for n in range(1, 5))
    pressures = np.zeros((len(heads), len(waters), len(gases), len(rates)))
    for record in list(theirs)[6:]:
        pressures[tuple(record[n].get_int(0) - 1 for n in range(3))] = record[4].get_raw_data_list()
    control = records("WCONPROD", f"P1 OPEN THP 5* 100 20 {ours.record.items[0]}")
    lift = unwrap(read_field(tmp_path, schedule=f"INCLUDE\n '{path}' /\n{control}TSTEP\n 1 /")).reservoir.vfp_tables
    without_gas = interp1d(gases, pressures, axis=2, fill_value="extrapolate")(0)
    np.testing.assert_allclose(lift.bhp[0, 0, ..., 0, 1:], without_gas, rtol=1e-9)
