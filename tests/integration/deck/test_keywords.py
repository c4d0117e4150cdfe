"""Keywords against the `opm` package, closed forms, and other ways of saying the same."""

import numpy as np
import pytest
import resfo
from helpers.fields import CELLS, EVERY_PROPERTY, REGIONS, array, corner_depths, corner_grid, field_deck, records
from helpers.flow_files import own_connections
from helpers.support import SHARED, assert_same
from scipy.interpolate import interp1d
from scipy.special import kve

import reservoir
import resopt
from resopt.api.wrapper import unwrap
from resopt.deck import Lexer
from resopt.deck.aquifers import INFINITE_AQUIFER

pytestmark = pytest.mark.filterwarnings("ignore:.*OPTIONS")


def read(folder, **parts):
    return resopt.read_deck(field_deck(folder, **parts))


@pytest.mark.parametrize("folder", ["faulted", "groups", "public/model6-base", "public/aq-fetkovich", "public/spe1-2p"])
def test_arrays_wells_and_dates_are_read_as_the_opm_package_reads_them(folder):
    io = pytest.importorskip("opm.io")
    path = next((SHARED / "decks" / folder).glob("*.DATA"), None) or pytest.skip("needs the decks in ../shared")
    deck = io.Parser().parse(str(path), io.ParseContext([("PARSE_*", io.action.ignore)]))
    state = pytest.importorskip("opm.io.ecl_state").EclipseState(deck)
    schedule, model = pytest.importorskip("opm.io.schedule").Schedule(deck, state), resopt.read_deck(path)
    data = unwrap(model).reservoir
    active, properties = np.asarray(data.grid.active), state.field_props()
    pores = (data.grid.net_volume * data.rock.porosity)[active]
    np.testing.assert_allclose(pores, properties["PORV"], rtol=1e-6)
    np.testing.assert_allclose(data.grid.depth[active], state.grid().getCellDepth()[active], atol=1e-6)
    for axis, name in enumerate("XYZ"):
        np.testing.assert_allclose(
            data.rock.permeability[axis, active] * 9.869233e-16, properties[f"PERM{name}"], rtol=1e-6
        )
    days = [(date - schedule.start).total_seconds() / 86400 for date in schedule.reportsteps[1:]]
    np.testing.assert_allclose(np.cumsum(unwrap(model).schedule.lengths), days)
    index = np.asarray(reservoir.discretise(data).well_index)
    for well in schedule.get_wells(len(days) - 1):
        number, connections = model.wells.index(well.name), well.connections()
        cells = [np.ravel_multi_index((c.k, c.j, c.i), model.shape) for c in connections]
        assert data.completions.cell[number, : len(cells)].tolist() == cells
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
    lift = unwrap(read(tmp_path, schedule=f"INCLUDE\n '{path}' /\n{control}TSTEP\n 1 /")).reservoir.lift
    without_gas = interp1d(gases, pressures, axis=2, fill_value="extrapolate")(0)
    np.testing.assert_allclose(lift.bhp[0, 0, ..., 1:], without_gas, rtol=1e-9)


def test_the_default_influence_table_solves_the_diffusion_equation():
    def inverse(time, points=24):
        """Talbot's inversion of the Laplace transform."""
        angle, radius = np.arange(1, points) * np.pi / points, 0.4 * points / time
        s = radius * np.r_[1, angle * (1 / np.tan(angle) + 1j)]
        weight = np.r_[0.5, 1 + 1j * (angle + (angle / np.tan(angle) - 1) / np.tan(angle))]
        return radius / points * (np.exp(time * s) * weight * kve(0, s**0.5) / (s**1.5 * kve(1, s**0.5))).sum().real

    np.testing.assert_allclose(INFINITE_AQUIFER[1], [inverse(time) for time in INFINITE_AQUIFER[0]], atol=5e-3)


def stack(folder, grid, thickness=(4, 0.3, 4, 4, 4)):
    """Level blocks with PERMZ 10, the second layer thin; and the transmissibility across it in one column."""
    blocks = "DX\n 120*80 /\nDY\n 120*60 /\nTOPS\n 24*2000 /\n" + array("DZV", thickness)
    model = read(
        folder, geometry=blocks, rock=records("EQUALS", "PORO 0.2", "PERMX 100", "PERMY 100", "PERMZ 10"), grid=grid
    )
    return own_connections(model)[9, 57]


INACTIVE = records("EQUALS", "ACTNUM 0 4 4 2 2 2 2")
WHOLE = 0.00852702 * 10 * 80 * 60 / 4


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        ("MINPV\n 500 /", 0),
        ("MINPV\n 500 /\nPINCH\n 0.1 /", WHOLE),
        ("MINPV\n 500 /\nPINCH\n 0.1 NOGAP /", 0),
        ("MINPV\n 500 /\nPINCH\n 0.5 NOGAP /", WHOLE),
        ("MINPV\n 500 /\nPINCH\n 0.1 GAP 0.2 /", 0),
        ("MINPV\n 500 /\nPINCH\n 0.1 GAP 1* ALL /", WHOLE * 4 / 4.3),
        ("MINPV\n 500 /\nPINCH\n 0.1 /\nNONNC", 0),
        (INACTIVE + "PINCH\n 0.5 /", WHOLE),
        (INACTIVE + "PINCH\n 0.1 /", 0),
    ],
)
def test_pinch_outs_follow_the_manual(tmp_path, grid, expected):
    assert stack(tmp_path, grid) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("kind", "linked", "neighbours"), [("NNC", 0.1, 1), ("NONNC", 1, 0.1)])
def test_region_multipliers_tell_links_from_neighbours(tmp_path, kind, linked, neighbours):
    grid = records("EQUALS", "MULTNUM 1", "MULTNUM 2 4 6") + records("MULTREGT", f"2 1* 0.1 X {kind}")
    before, after = own_connections(read(tmp_path)), own_connections(read(tmp_path, grid=grid))
    for (first, second), value in before.items():
        factor = 1 if (first % 6 < 3) == (second % 6 < 3) else neighbours if second == first + 1 else linked
        assert after[first, second] == pytest.approx(factor * value)


def test_blocks_at_different_depths_connect_as_asked(tmp_path):
    blocks = "DX\n 120*80 /\nDY\n 120*60 /\nDZ\n 120*4 /\n" + array("TOPS", np.tile(2000 + 3.0 * np.arange(6), 4))
    rock = records("EQUALS", "PORO 0.2", "PERMX 100", "PERMY 100", "PERMZ 10")
    whole = 0.00852702 * 100 * 60 * 4 / 80
    with pytest.warns(UserWarning, match="add OLDTRAN"):
        overlapping = own_connections(read(tmp_path, geometry=blocks, rock=rock))
    assert (overlapping[24, 25], overlapping[1, 24]) == pytest.approx((whole / 4, 3 * whole / 4))
    dipping = own_connections(read(tmp_path, geometry=blocks + "OLDTRAN", rock=rock))
    assert (dipping[24, 25], dipping[1, 24]) == pytest.approx((whole * 80**2 / (80**2 + 3**2), 0))


def test_a_replaced_transmissibility_ignores_the_rock_and_a_multiplied_one_follows_it(tmp_path):
    edit = records("EQUALS", "TRANX 5 1 1 1 1 1 1") + records("MULTIPLY", "TRANX 2 1 2 1 1 1 1") + "MULTX\n 120*3 /"
    plain = own_connections(read(tmp_path))
    for factor in (1, 7):
        edited = own_connections(read(tmp_path, grid=records("MULTIPLY", f"PERMX {factor}"), edit=edit))
        assert (edited[0, 1], edited[1, 2]) == pytest.approx((30, 6 * factor * plain[1, 2]))


def test_end_points_by_depth_equal_their_arrays(tmp_path):
    depth, scaled = np.asarray(unwrap(read(tmp_path)).reservoir.grid.depth), {"runspec": "ENDSCALE\n/"}
    tables = "ENPTVD\n 2000 0.1 0.2 1* 3* 0.2 1*\n 2030 0.2 0.3 1* 3* 0.25 1* /\nENPCVD\n 1990 1* 1\n 2050 1* 3 /"
    arrays = {"SWL": (0.1, 0.2), "SWCR": (0.2, 0.3), "SOWCR": (0.2, 0.25)}
    text = "".join(array(name, np.interp(depth, (2000, 2030), ends)) for name, ends in arrays.items())
    text += array("PCW", np.interp(depth, (1990, 2050), (1, 3)))
    assert_same(read(tmp_path, **scaled, props=tables), read(tmp_path, **scaled, props=text), rtol=1e-7)


def test_an_edit_of_an_end_point_starts_from_each_regions_table(tmp_path):
    scaled = {"runspec": "ENDSCALE\n/", "regions": REGIONS}
    edited = records("ADD", "SWCR 0.05") + records("MULTIPLY", "KRW 0.5")
    stated = "SWCR\n 48*0.25 72*0.35 /\nKRW\n 48*0.45 72*0.5 /"
    assert_same(read(tmp_path, **scaled, props=edited), read(tmp_path, **scaled, props=stated))


@pytest.mark.parametrize("points", ["YES", "NO"])
def test_scaled_curves_pass_through_their_end_points(tmp_path, points):
    own = {"SWL": 0.1, "SWCR": 0.25, "SOWCR": 0.3, "SWU": 0.95, "KRW": 0.8, "KRO": 0.6, "PCW": 2}
    own |= {"KRWR": 0.3, "KRORW": 0.4} if points == "YES" else {}
    props = records("EQUALS", *(f"{name} {value}" for name, value in own.items())) + f"SCALECRS\n {points} /"
    curves = "SWOF\n 0.2 0 1 1\n 0.3 0 0.8 0.5\n 0.5 0.1 0.3 0.2\n 0.8 0.5 0 0 /"
    table = unwrap(read(tmp_path, runspec="ENDSCALE\n/", curves=curves, props=props)).reservoir.fluid.table
    water, oil, capillary = np.array(table.in_cells(np.zeros(4, int)).at(np.array([0.1, 0.25, 0.7, 0.95])))
    np.testing.assert_allclose(
        [*water[[0, 1, 3]], *oil[[0, 2, 3]], *capillary[[0, 3]]], [0, 0, 0.8, 0.6, 0, 0, 2, 0], atol=1e-12
    )
    if points == "YES":
        assert (water[2], oil[1]) == pytest.approx((0.3, 0.4))


@pytest.mark.parametrize("gives_way", ["NO", "YES"])
def test_a_ceiling_on_scaled_capillary_pressure(tmp_path, gives_way):
    props = f"SWATINIT\n 120*0.7 /\nPPCWMAX\n 2 {gives_way} /"
    data = unwrap(read(tmp_path, runspec="ENDSCALE\n/", props=props)).reservoir
    highest = np.asarray(data.fluid.table.at(np.full(CELLS, 0.15))[2])
    moved = np.abs(data.initial.saturation - 0.7) > 1e-9
    assert highest.max() <= 2 + 1e-9
    assert 0 < moved.sum() < CELLS
    np.testing.assert_allclose(highest[moved & (data.initial.saturation < 0.7)], 2 if gives_way == "NO" else 0.8)


def test_rock_follows_the_regions_that_it_is_told_to(tmp_path):
    for options, cells in (("", np.arange(CELLS) % 6 >= 3), ("ROCKOPTS\n 1* STORE SATNUM /", np.arange(CELLS) >= 48)):
        data = unwrap(read(tmp_path, regions=REGIONS, props=options)).reservoir
        np.testing.assert_allclose(data.rock.compressibility, np.where(cells, 9e-5, 4e-5))
    np.testing.assert_allclose(data.rock.reference_pressure, data.initial.pressure)


def test_inner_faces_join_an_aquifer_only_when_asked(tmp_path):
    aquifer = records("AQUFETP", "1 2030 210 5e7 1e-4 30")
    for inner, faces in (("NO", 20), ("YES", 40)):
        model = read(tmp_path, solution=aquifer + records("AQUANCON", f"1 1 2 1 4 1 5 I- 2* {inner}"))
        assert len(unwrap(model).reservoir.aquifers.cell) == faces


def test_a_binary_grid_and_arrays_equal_their_text(tmp_path):
    plain, (pillars, corners) = read(tmp_path), corner_grid(corner_depths()).split("ZCORN")
    values = [
        (name.ljust(8), np.array(text.split()[1:-1], float))
        for name, text in (("COORD", pillars), ("ZCORN", "Z" + corners))
    ]
    resfo.write(tmp_path / "deck" / "GRID.EGRID", values)
    resfo.write(tmp_path / "deck" / "poro.bin", [("PORO    ", plain.porosity.ravel())])
    assert_same(read(tmp_path, geometry="GDFILE\n grid.egrid /", grid="PORO\n 120*1 /\nIMPORT\n poro.bin /"), plain)
    with pytest.raises(resopt.InputError, match="not in Eclipse's binary format"):
        read(tmp_path, geometry="GDFILE\n FIELD.DATA /")


def test_rubbish_in_inactive_cells_harms_nothing(tmp_path):
    depths, parts = corner_depths(), EVERY_PROPERTY | {"grid": records("EQUALS", "ACTNUM 0 2 2 2 2 2 2")}
    expected = own_connections(read(tmp_path, **parts))
    depths[2:4, 2:4, 2:4] = np.reshape([1e20, 0], (2, 1, 1))
    assert own_connections(read(tmp_path, **parts, geometry=corner_grid(depths))) == pytest.approx(expected)
