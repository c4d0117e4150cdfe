"""What keeps large and long runs cheap: counts and memory, never times."""

import sys

import jax
import numpy as np
import pytest
from helpers.support import ROOT, SAMPLES, small_model, trajectory

import reservoir
import resopt
from reservoir import Numerics
from reservoir.linear import amg_cycle
from reservoir.simulation import checkpointing
from resopt.api.wrapper import unwrap


@pytest.mark.slow
def test_linear_iterations_stay_flat_as_channelised_rock_grows(tmp_path):
    sys.path.insert(0, str(ROOT / "studies" / "benchmarks"))
    from generated import channels

    counts = []
    for shape in ((10, 55, 30), (20, 110, 60), (85, 44, 24)):
        model = resopt.read_deck(channels(tmp_path / "CHANNELS.DATA", shape, 2))
        assert np.ptp(np.log10(model.permeability[0])) > 6
        data, numerics = unwrap(model).reservoir, Numerics(first_step=1.0)
        tape = reservoir.Tape(reservoir.discretise(data), unwrap(model).schedule, data.initial, range(2), numerics)
        newton, linear, cuts = tape.end.work.tolist()
        counts.append(linear / newton)
        assert cuts == 0
    assert max(counts) < min(2 * counts[0], 20), counts


def test_a_run_over_its_budget_gives_the_same_derivatives_in_bounded_memory(monkeypatch):
    model = resopt.read_deck(SAMPLES / "SMALL.DATA")
    schedule = unwrap(model).schedule.at(np.zeros(1500, int))._replace(lengths=np.full(1500, 0.5))
    whole, bounded = (trajectory(unwrap(model).reservoir, schedule, budget=budget) for budget in (reservoir.BUDGET, 1))
    (tape,), advance, calls, held = bounded._tapes, checkpointing.advance, [], []

    def counted(*arguments, **static):
        calls.append(1)
        held.append(len(tape._held) + len(tape._cursors) + len(tape._nearby))
        return advance(*arguments, **static)

    monkeypatch.setattr(checkpointing, "advance", counted)
    seeds = reservoir.empty_results(schedule, 1500)
    seeds.volumes[..., 0] = 1
    np.testing.assert_array_equal(bounded.pull(seeds), whole.pull(seeds))
    count = len(tape.outlines)
    assert count > 20
    assert max(held) <= 4 + 2 * np.log2(count)
    assert count / 2 < len(calls) < count * np.log2(count)
    calls.clear()
    np.testing.assert_array_equal(bounded.states, whole.states)
    assert len(calls) <= count
    assert bounded.changes is None


def test_other_values_compile_nothing(small_study, small_optimum, tmp_path):
    model = small_model(
        tmp_path, "12*120", "12*3", "PERMZ 0.1", "PERMZ 7", "30*0.22", "30*0.1", "150 1* 400", "90 1* 300"
    )
    settings = small_study.settings
    settings["economics"] |= {"oil_price": 500}
    settings["controls"] = [control | {"min": 1.1 * control["min"]} for control in settings["controls"]]
    resopt.simulate(small_study)
    compiled = []

    def listen(event, duration, **details):
        compiled.extend([details] * event.endswith("jaxpr_to_mlir_module_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        result = resopt.optimize(resopt.Study(model, **settings))
        assert compiled == []
        assert result.attrs["iterations"] > 1
        jax.jit(lambda x: x + 1)(1)
        assert len(compiled) == 1
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_other_rock_keeps_the_shapes_of_the_coarse_levels():
    random, shapes = np.random.default_rng(0), []
    cells, links = np.arange(12_000), reservoir.Links(np.zeros((2, 0), int), np.zeros(0, int), np.zeros((2, 0)))
    inside = np.stack([cells % 40 < 39, cells // 40 % 30 < 29, cells // 1200 < 9])
    grid = reservoir.Grid((40, 30, 10), cells >= 0, 1.0 + 0 * cells, 0.0 * cells, np.stack([inside] * 2) * 1.0, links)
    for spread in (0, 4):
        permeability = np.exp(spread * random.normal(size=(3, 12_000))) * (random.random(12_000) > spread / 20)
        hierarchy = reservoir.coarsen(grid, permeability, np.zeros((1, 1), int))
        shapes.append(jax.tree.map(np.shape, hierarchy))
        assert np.bincount(hierarchy.levels[0].parent)[:-1].max() < 60
    assert shapes[0] == shapes[1]


def test_wellbores_reach_the_last_level_whole():
    """Sealed layers are joined by a well alone, which the coarse levels must not lose."""
    cells, links = np.arange(9000), reservoir.Links(np.zeros((2, 0), int), np.zeros(0, int), np.zeros((2, 0)))
    inside = np.stack([cells % 15 < 14, cells // 15 % 15 < 14, cells < 0])
    grid = reservoir.Grid((15, 15, 40), cells >= 0, 1.0 + 0 * cells, 0.0 * cells, np.stack([inside] * 2) * 1.0, links)
    well, block = cells[None, ::225], np.random.default_rng(0).normal(size=(40, 40))
    levels = reservoir.coarsen(grid, np.ones((3, 9000)), well).levels
    entries, unknowns = np.r_[np.zeros(7 * 9000), block.ravel()], well[0]
    for level in levels:
        entries = np.bincount(level.places, entries, amg_cycle._entry_count(level) + 1)[:-1]
        unknowns = level.parent[unknowns]
    assert len(levels) > 1
    np.testing.assert_array_equal(entries.reshape(level.columns.shape[1], -1)[np.ix_(unknowns, unknowns)], block)
