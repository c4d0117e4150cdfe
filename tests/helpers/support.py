"""Models and outside tools that several test files use."""

import shutil
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import reservoir
import resopt
from helpers import compare_with_flow
from resopt.api.wrapper import unwrap
from resopt.longterm.ensemble_final_simulation import start_ensemble
from resopt.longterm.formulation import RobustProblem
from resopt.results import write_csv_summary

ROOT = Path(__file__).resolve().parents[2]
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
    arrays = (
        jax.tree.leaves((replace(unwrap(m).reservoir, multigrid_levels=None), unwrap(m).schedule))
        for m in (model, other)
    )
    for ours, theirs in zip(*arrays, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=rtol * 1e-3)


def trajectory(data, schedule, numerics=None, **options):
    numerics, model = numerics or reservoir.Numerics(), reservoir.discretise(data)
    tape = reservoir.Tape(model, schedule, data.initial, range(len(schedule.lengths)), numerics, **options)
    return reservoir.Trajectory(model, schedule, numerics, [tape])


def robust_problem(study, pool, numerics=None):
    return RobustProblem(unwrap(study).problem, start_ensemble(unwrap(study), pool), numerics or reservoir.Numerics())


def own_deck(name):
    """Return the path of a deck that was written for this project: "esp5", "faulted" or "groups"."""
    folder = ROOT / "tests" / "data" / "decks" / name if name == "groups" else ROOT / "studies" / name
    return folder / f"{name.upper()}.DATA"


def shared_deck(folder):
    """Return the path of a third-party deck, and skip the calling test where that deck is absent."""
    return next((SHARED / "decks" / folder).rglob("*.DATA"), None) or pytest.skip("needs the decks in ../shared")


def require_flow():
    """Skip the calling test where OPM Flow is not installed."""
    if not shutil.which("flow"):
        pytest.skip("needs OPM Flow on the path")


def assert_agrees_with_flow(deck, folder, **options):
    require_flow()
    write_csv_summary(resopt.simulate(resopt.read_deck(deck, **options)), folder / "summary.csv")
    totals, wells = compare_with_flow.errors(deck, folder / "summary.csv")
    assert max(totals.values()) <= 0.01, totals
    assert max(wells.values()) <= 0.02, wells


def central_difference(function, point, direction, step):
    return (np.asarray(function(point + step * direction)) - np.asarray(function(point - step * direction))) / (
        2 * step
    )
