"""Grids and initial states against the INIT and restart files of OPM Flow."""

import numpy as np
import pytest
from helpers.fields import CELLS, REGIONS, SHAPE, array, corner_depths, corner_grid, field_deck
from helpers.flow_files import flow_connections, flow_files, own_connections

import resopt
from resopt.api.wrapper import unwrap

RANDOM = np.random.default_rng(3)
BLOCKS = "DX\n 120*80 /\nDY\n 120*60 /\n"
SPACING = "DXV\n 50 60 70 80 90 40 /\nDYV\n 30 60 40 50 /\nDZV\n 3 4 5 2 6 /\n"
THREE_REGIONS = RANDOM.integers(1, 4, CELLS)
FAULTS = "FAULTS\n F1 3 3 1 4 1 5 X /\n F2 1 6 3 3 1 3 J- /\n F2 2 2 1 2 1 5 I /\n TOP 1 3 1 4 2 2 K /\n/\n"


def layered(*thin):
    """Return a grid whose third and fourth layers have these thicknesses, except in the columns of the wells."""
    thickness = np.full((5, 5, 7), 4.0)
    thickness[2 : 2 + len(thin), :, 1:5] = np.reshape(thin, (-1, 1, 1))
    return corner_grid(corner_depths(thickness=thickness))


def with_gap():
    """Return a grid with 0.7 m of empty space between its second and third layers."""
    depths = corner_depths()
    depths[4:] += 0.7
    return corner_grid(depths)


def inactive(*layers):
    """Return the EQUALS that makes a patch of cells inactive in these layers."""
    return "EQUALS\n" + "".join(f" ACTNUM 0 2 4 3 4 {k} {k} /\n" for k in layers) + "/\n"


GRIDS = {
    "faults on leaning pillars": {},
    "inactive cells": {"grid": array("ACTNUM", RANDOM.random(CELLS) > 0.15)},
    "blocks at uneven depths": {
        "geometry": BLOCKS
        + "NEWTRAN\n"
        + array("DZ", RANDOM.uniform(2, 6, CELLS))
        + array("TOPS", RANDOM.uniform(2000, 2006, 24))
    },
    "spacings": {"geometry": SPACING + "TOPS\n 24*2000 /"},
    "depths of corners": {"geometry": SPACING + array("DEPTHZ", RANDOM.uniform(2000, 2006, 35))},
    "multipliers": {
        "grid": "".join(
            array(f"MULT{name}", RANDOM.uniform(0, 2, CELLS)) for name in ("X", "Y", "Z", "X-", "Y-", "Z-", "PV")
        )
    },
    "fault multipliers": {
        "grid": FAULTS + "MULTFLT\n F1 0.5 /\n TOP 0 /\n F1 0.1 /\n/",
        "edit": "MULTFLT\n F2 0.3 /\n/",
    },
    "region multipliers": {
        "grid": array("MULTNUM", THREE_REGIONS)
        + "MULTREGT\n 1 2 0.1 XY ALL M /\n 3 2 0.3 XZ ALL M /\n 1 3 0.5 Z ALL M /\n/\nMULTREGP\n 2 1.7 M /\n/"
    },
    "stated connections": {
        "grid": "NNC\n 1 1 1 6 4 5 3.5 /\n 2 2 2 3 2 2 1.5 /\n 5 3 4 1 2 1 0.5 /\n/",
        "edit": "EDITNNC\n 1 1 1 6 4 5 0.5 /\n 3 1 1 4 1 2 0.2 /\n 3 1 2 4 1 3 7 /\n/",
    },
    "edited transmissibilities": {
        "edit": "MULTIPLY\n TRANX 0.3 1 4 1 2 1 5 /\n/\nEQUALS\n TRANZ 2.5 1 6 1 4 2 2 /\n/\n"
        "ADD\n TRANY 1.5 1 6 1 1 1 5 /\n/\n"
        "BOX\n 1 2 3 3 1 1 /\nTRANX\n 4 5 /\nENDBOX\nMAXVALUE\n TRANZ 9 1 6 1 4 4 4 /\n/"
    },
    "edited pore volumes": {
        "edit": "MULTIPLY\n PORV 100 6 6 1 4 1 5 /\n/\nEQUALS\n PORV 900 2 2 2 2 1 5 /\n PORV 0 4 4 4 4 2 2 /\n/"
    },
    "operations": {
        "grid": array("OPERNUM", THREE_REGIONS)
        + array("FLUXNUM", THREE_REGIONS[::-1])
        + """OPERATE
 NTG 1 6 1 4 1 1 POLY PORO -1 2 /
 NTG 1 6 1 4 2 2 MULTA PORO 2 0.1 /
 NTG 1 6 1 4 3 3 MULTP PORO 0.9 0.5 /
 PERMX 1 6 1 4 4 4 MULTIPLY NTG /
 PERMY 1 6 1 4 1 5 MULTX PERMX 0.7 /
 NTG 1 3 1 4 5 5 SLOG PORO -0.5 1 /
/
OPERATER
 PERMZ 1 MINLIM PERMZ 12 /
 PERMZ 2 MAXLIM PERMZ 8 /
 PORO 3 ADDX PORO 0.02 /
 PERMY 3 COPY PERMX /
/
MULTIREG
 PERMX 3 2 F /
/
EQUALREG
 PORO 0.11 1 F /
/
ADDREG
 PERMZ 5 3 O /
/
COPYREG
 PERMY PERMZ 3 F /
/
MINVALUE
 PERMX 60 /
/"""
    },
    "least pore volume with pinch": {"geometry": layered(0.3), "grid": "MINPV\n 600 /\nPINCH\n 0.1 /"},
    "two removed layers": {"geometry": layered(0.3, 0.2), "grid": "MINPV\n 600 /\nPINCH\n 0.1 GAP /"},
    "collapsed cells": {"geometry": layered(0)},
    "collapsed cells with pinch": {"geometry": layered(0, 0), "grid": "PINCH\n/"},
    "thick inactive cells": {"geometry": layered(0.5), "grid": inactive(3) + "PINCH\n 0.1 /"},
    "cells without pores": {"grid": "EQUALS\n PORO 0 2 4 3 4 3 3 /\n/\nPINCH\n 0.1 /\nMINPV\n 1 /"},
    "least multiplier across a pinch": {
        "geometry": layered(0.3, 0.2),
        "grid": array("MULTZ", RANDOM.uniform(0, 1, CELLS)) + "MINPV\n 600 /\nPINCH\n 0.1 GAP 1* TOPBOT ALL /",
    },
    "a gap between layers": {"geometry": with_gap()},
}


@pytest.mark.parametrize("name", GRIDS)
def test_pore_volumes_and_transmissibilities(tmp_path, name):
    deck = field_deck(tmp_path, **GRIDS[name])
    flow, model = flow_files(deck), resopt.read_deck(deck)
    grid = unwrap(model).reservoir.grid
    np.testing.assert_allclose(grid.active * grid.net_volume * model.porosity.ravel(), flow["PORV"], rtol=1e-5)
    np.testing.assert_allclose(np.asarray(grid.depth)[flow["PORV"] > 0], flow["DEPTH"], atol=1e-3)
    ours, theirs = own_connections(model), flow_connections(flow, SHAPE)
    # Across a pinch-out, each cell has its own face here; Flow gives both the same one.
    rtol = 1e-3 if "MINPV" in deck.read_text() else 1e-4
    wrong = {
        pair: (ours[pair], theirs[pair])
        for pair in ours | theirs
        if ours[pair] != pytest.approx(theirs[pair], rtol, 1e-5)
    }
    assert not wrong, (len(wrong), list(wrong.items())[:6])


SCALED = {
    "runspec": "ENDSCALE\n/",
    "regions": REGIONS,
    "props": array("SWL", RANDOM.uniform(0.05, 0.2, CELLS))
    + array("SWU", RANDOM.uniform(0.9, 1, CELLS))
    + array("PCW", RANDOM.uniform(0.3, 2, CELLS)),
}
STATES = {
    "a transition zone": {},
    "regions": {"regions": REGIONS},
    "a datum in the water": {"initial": "EQUIL\n 2100 210 2018 0.05 4* 0 /\n/"},
    "defaulted accuracy": {"initial": "EQUIL\n 2000 200 2020 /\n/"},
    "level slices": {"initial": "EQUIL\n 2000 200 2020 0 4* -5 /\n/"},
    "a sharp contact in slices": {
        "curves": "SWOF\n 0.2 0 1 0\n 0.8 0.5 0 0\n 1 1 0 0 /\n/",
        "initial": "EQUIL\n 2000 200 2020 0 4* -3 /\n/",
    },
    "scaled end points": SCALED,
    "given saturations": SCALED | {"props": SCALED["props"] + array("SWATINIT", RANDOM.uniform(0.05, 1, CELLS))},
    "separate curves": {
        "curves": "SWFN\n 0.2 0 1\n 0.5 0.2 0.3\n 1 1 0 /\n/\nSOF2\n 0 0\n 0.25 0\n 0.6 0.5\n 0.8 0.9 /\n/"
    },
}


@pytest.mark.parametrize("name", STATES)
def test_initial_state(tmp_path, name):
    deck = field_deck(tmp_path, **STATES[name])
    flow, initial = flow_files(deck), unwrap(resopt.read_deck(deck)).reservoir.initial
    np.testing.assert_allclose(initial.saturation, flow["SWAT"], atol=1e-4)
    np.testing.assert_allclose(initial.pressure, flow["PRESSURE"], atol=1e-3)
