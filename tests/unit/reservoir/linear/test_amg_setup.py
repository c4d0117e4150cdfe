"""The aggregates of the pressure multigrid."""

import jax
import numpy as np

import reservoir


def make_box(shape, is_face_open):
    """Return a grid of unit cells without non-neighbour connections."""
    count = int(np.prod(shape))
    nncs = reservoir.NonNeighbourConnections(np.zeros((2, 0), int), np.zeros(0, int), np.zeros((2, 0)))
    geometry = np.stack([is_face_open] * 2) * 1.0
    return reservoir.ReservoirGrid(shape, np.ones(count, bool), np.ones(count), np.zeros(count), geometry, nncs)


def test_other_rock_keeps_the_shapes_of_the_coarse_levels():
    random = np.random.default_rng(0)
    cells = np.arange(12_000)
    grid = make_box((40, 30, 10), np.stack([cells % 40 < 39, cells // 40 % 30 < 29, cells // 1200 < 9]))
    shapes = []
    for spread in (0, 4):
        permeability = np.exp(spread * random.normal(size=(3, 12_000))) * (random.random(12_000) > spread / 20)
        hierarchy = reservoir.build_multigrid_hierarchy(grid, permeability, np.zeros((1, 1), int))
        shapes.append(jax.tree.map(np.shape, hierarchy))
        # The mean aggregate has fewer than nine cells, and none may grow to many times that.
        assert np.bincount(hierarchy.levels[0].parent)[:-1].max() < 60
    assert shapes[0] == shapes[1]


def test_wellbores_reach_the_last_level_whole():
    """Sealed layers are joined by a well alone, which the coarse levels must not lose."""
    cells = np.arange(9000)
    grid = make_box((15, 15, 40), np.stack([cells % 15 < 14, cells // 15 % 15 < 14, cells < 0]))
    well = cells[None, ::225]
    block = np.random.default_rng(0).normal(size=(40, 40))
    levels = reservoir.build_multigrid_hierarchy(grid, np.ones((3, 9000)), well).levels
    # The entries of the seven-point stencil come first, and are zero here.
    entries = np.r_[np.zeros(7 * 9000), block.ravel()]
    unknowns = well[0]
    for level in levels:
        entries = np.bincount(level.entry_positions, entries, level.entry_count + 1)[:-1]
        unknowns = level.parent[unknowns]
    assert len(levels) > 1
    np.testing.assert_array_equal(entries.reshape(level.unknown_count, -1)[np.ix_(unknowns, unknowns)], block)
