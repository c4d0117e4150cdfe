"""The order in which the simulator stores the active cells."""

import jax
import numpy as np
import pytest
from helpers.block_systems import make_box, make_completions
from hypothesis import given
from hypothesis import strategies as st

import reservoir
from reservoir.grid import ABOVE, BELOW, list_cell_connections


def arrange(shape, is_active, **more):
    grid = make_box(shape, is_active.ravel(), **more)
    return grid, reservoir.arrange_cells(grid, make_completions([[np.argmax(is_active)]]))


@given(st.tuples(*[st.integers(1, 7)] * 3), st.floats(0.1, 1), st.integers(0, 1000))
def test_every_connection_is_stored_once_and_where_the_relaxation_expects_it(shape, share, seed):
    random = np.random.default_rng(seed)
    is_active = random.random(np.prod(shape)) < share
    is_active[random.integers(len(is_active))] = True
    pairs = random.choice(np.flatnonzero(is_active), (2, 12))
    grid, layout = arrange(shape, is_active, nnc_cells=pairs[:, pairs[0] != pairs[1]])
    box_cell = layout.box_cell.ravel()
    places = np.arange(len(box_cell))
    assert sorted(box_cell[layout.is_active]) == np.flatnonzero(is_active).tolist()
    np.testing.assert_array_equal(layout.place[box_cell[layout.is_active]], places[layout.is_active])

    is_open = layout.neighbours != places
    links = layout.links[:, layout.links[0] != layout.links[1]]
    stored = np.c_[[np.nonzero(is_open)[1], layout.neighbours[is_open]], links, links[::-1]]
    expected = list_cell_connections(grid, np.ones((3, len(is_active)))).cells
    assert sorted(box_cell[stored].T.tolist()) == sorted(np.c_[expected, expected[::-1]].T.tolist())

    changes_colour = (layout.neighbours >= len(places) // 2) != (places >= len(places) // 2)
    np.testing.assert_array_equal(changes_colour, is_open & (np.arange(6) < ABOVE)[:, None])
    for face, rows in ((ABOVE, -1), (BELOW, 1)):
        assert ((layout.neighbours[face] - places)[is_open[face]] == rows * layout.box_cell.shape[2]).all()


@pytest.mark.parametrize("outline", ["ring", "dome", "scattered", "one deep column"])
def test_storage_follows_the_active_cells(outline):
    k, j, i = np.indices((20, 60, 60))
    radius = np.hypot(i - 30, j - 30)
    is_active = {
        "ring": (radius > 22) & (radius < 27),
        "dome": np.abs(k - radius / 2) < 1 + i / 20,
        "scattered": np.random.default_rng(0).random(k.shape) < 0.2,
        "one deep column": (k < 11) | (radius == 0),
    }[outline]
    _, layout = arrange((60, 60, 20), is_active)
    assert len(layout.is_active) < 1.25 * is_active.sum() < 0.7 * is_active.size


def test_grids_of_like_size_have_layouts_of_the_same_shapes():
    layouts = [arrange((ni, nj, 5), np.ones(ni * nj * 5, bool))[1] for ni, nj in ((30, 30), (23, 40))]
    first, second = (jax.tree.map(np.shape, layout._replace(place=None)) for layout in layouts)
    assert first == second


def test_one_long_well_adds_nothing_to_the_short_ones():
    factor = np.zeros((50, 200))
    factor[0] = 1
    factor[1:, :3] = np.nan
    layout = reservoir.arrange_cells(make_box((2, 1, 1)), make_completions(np.zeros(factor.shape), factor))
    np.testing.assert_array_equal(layout.slots[layout.is_connection], np.flatnonzero(factor))
    assert len(layout.slots) < 1.5 * (200 + 49 * 3)
