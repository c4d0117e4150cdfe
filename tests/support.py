"""Models and outside tools that several test files use."""

import importlib
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import reservoir
import resopt
from resopt._survey import members_of
from resopt.control._robust import Robust
from resopt.io._summary import write_csv

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
SAMPLES = ROOT / "tests" / "data" / "format-1"
ENSEMBLE = ROOT / "tests" / "data" / "ensemble"
SMALL_DECK = (SAMPLES / "SMALL.DATA").read_text()
ESP5_DECK = ROOT / "studies" / "esp5" / "ESP5.DATA"


def edited(text, *changes):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text, old
        text = text.replace(old, new)
    return text


def small_deck(folder, *changes):
    """The small deck with some text replaced. Keeping its sizes keeps its compiled programs."""
    path = folder / "SMALL.DATA"
    path.write_text(edited(SMALL_DECK, *changes))
    return path


def small_model(folder, *changes):
    return resopt.read_deck(small_deck(folder, *changes))


def assert_same(model, other, rtol=1e-12):
    assert model.wells == other.wells
    arrays = (jax.tree.leaves((replace(m._reservoir, hierarchy=None), m._schedule)) for m in (model, other))
    for ours, theirs in zip(*arrays, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=rtol * 1e-3)


def trajectory(data, schedule, numerics=None, **options):
    numerics, model = numerics or reservoir.Numerics(), reservoir.discretise(data)
    tape = reservoir.Tape(model, schedule, data.initial, range(len(schedule.lengths)), numerics, **options)
    return reservoir.Trajectory(model, schedule, numerics, [tape])


def robust_problem(study, pool, numerics=None):
    return Robust(study._problem, members_of(study, pool), numerics or reservoir.Numerics())


def shared_tool(name):
    """One of the scripts that hold results against OPM Flow."""
    if not shutil.which("flow") or not (SHARED / "tools" / f"{name}.py").exists():
        pytest.skip("needs OPM Flow and the tools in ../shared")
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(SHARED / "tools"))
    return importlib.import_module(name)


def assert_agrees_with_flow(deck, folder):
    tool = shared_tool("compare_with_flow")
    write_csv(resopt.simulate(resopt.read_deck(deck)), folder / "summary.csv")
    totals, wells = tool.errors(deck, folder / "summary.csv")
    assert max(totals.values()) <= 0.01, totals
    assert max(wells.values()) <= 0.02, wells


def central_difference(function, point, direction, step):
    return (np.asarray(function(point + step * direction)) - np.asarray(function(point - step * direction))) / (
        2 * step
    )
