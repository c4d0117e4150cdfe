"""The aggregates of the pressure multigrid."""

import jax
import numpy as np
from helpers.block_systems import make_box, make_completions

import reservoir


def build_levels(grid, permeability, well_cells):
    completions = make_completions(well_cells)
    layout = reservoir.arrange_cells(grid, completions)
    return layout, reservoir.build_multigrid_levels(grid, permeability, completions, layout)


def test_other_rock_keeps_the_shapes_of_the_coarse_levels():
    random = np.random.default_rng(0)
    grid = make_box((40, 30, 10))
    shapes = []
    for spread in (0, 4):
        permeability = np.exp(spread * random.normal(size=(3, 12_000))) * (random.random(12_000) > spread / 20)
        _, levels = build_levels(grid, permeability, [[0]])
        shapes.append(jax.tree.map(np.shape, levels))
        # The mean aggregate has fewer than nine cells, and none may grow to many times that.
        assert np.bincount(levels[0].parent)[:-1].max() < 60
    assert shapes[0] == shapes[1]


def test_wellbores_reach_the_last_level_whole():
    """Sealed layers are joined by a well alone, which the coarse levels must not lose."""
    well = np.arange(9000)[None, ::225]
    layout, levels = build_levels(make_box((15, 15, 40), open_axes=(0, 1)), np.ones((3, 9000)), well)
    unknowns = layout.place[well[0]]
    for level in levels:
        unknowns = level.parent[unknowns]
        np.testing.assert_array_equal(level.well_unknowns, unknowns)
    assert len(levels) > 1
    assert len(set(unknowns) - {levels[-1].unknown_count - 1}) == 40
