"""Coarse models against closed forms, and against the fine models that they are made from."""

import numpy as np
import pytest
from helpers import fields
from helpers.support import trajectory
from hypothesis import given, settings
from hypothesis import strategies as st

import reservoir
import resopt
from reservoir import Partition
from reservoir.grid.connections import list_cell_connections
from resopt.api.wrapper import unwrap


def pore_volumes(data):
    return np.where(data.grid.active, data.grid.net_volume * data.rock.porosity, 0.0)


def make_coarse_model(model, blocks):
    data = unwrap(model).reservoir
    partition = reservoir.choose_partition(data, np.asarray(data.initial.saturation)[None], blocks)
    return partition, *reservoir.upscale(data, unwrap(model).schedule, partition)


@pytest.fixture(scope="module")
def faulted(tmp_path_factory):
    return resopt.read_deck(fields.field_deck(tmp_path_factory.mktemp("faulted")))


def box(folder, permeability, grid=""):
    """The cells are 50 x 40 x 4 m."""
    geometry = "DX\n 120*50 /\nDY\n 120*40 /\nDZ\n 120*4 /\nTOPS\n 24*2000 /"
    rock = "PORO\n 120*0.2 /\n" + "".join(fields.array(f"PERM{axis}", permeability) for axis in "XYZ")
    return resopt.read_deck(fields.field_deck(folder, geometry=geometry, rock=rock, grid=grid))


def test_layers_conduct_in_parallel_between_the_centres_of_two_blocks(tmp_path):
    by_layer = np.array([10.0, 400, 50, 1000, 3])
    model = box(tmp_path, np.broadcast_to(by_layer[:, None, None], fields.SHAPE))
    halves = np.broadcast_to(np.arange(6) // 3, fields.SHAPE).ravel().astype(np.int32)
    partition = Partition((2, 1, 1), halves, (np.arange(6) // 3, np.zeros(4, int), np.zeros(5, int)))
    coarse, _ = reservoir.upscale(unwrap(model).reservoir, unwrap(model).schedule, partition)
    # Layers 4 m thick and 4 x 40 m wide, over the 3 x 50 m between the centres.
    darcy = 0.00852702 * by_layer.sum() * 4 * (4 * 40) / (3 * 50)
    assert list_cell_connections(coarse.grid, coarse.rock.permeability).transmissibility == pytest.approx(
        [darcy], rel=1e-5
    )


def test_no_block_straddles_a_sealing_fault(tmp_path):
    model = box(tmp_path, np.full(120, 100.0), "EQUALS\n MULTX 0 2 2 1 4 1 5 /\n/")
    partition, coarse, _ = make_coarse_model(model, 24)
    blocks = partition.block.reshape(fields.SHAPE)
    west = set(blocks[..., :2].ravel())
    east = set(blocks[..., 2:].ravel())
    pairs = list_cell_connections(coarse.grid, coarse.rock.permeability).cells.T
    assert not west & east
    assert all((first in west) == (second in west) for first, second in pairs)


def test_any_partition_keeps_the_pore_volume_and_the_water(faulted):
    settings(max_examples=6)(given(st.integers(1, 120))(lambda blocks: assert_conserved(faulted, blocks)))()


def assert_conserved(model, blocks):
    fine = unwrap(model).reservoir
    partition, coarse, _ = make_coarse_model(model, blocks)
    assert np.array_equal(partition.block >= 0, fine.grid.active)
    # Barriers may add a quarter to the number of blocks.
    assert partition.block_count <= 1.25 * blocks
    assert pore_volumes(coarse).sum() == pytest.approx(pore_volumes(fine).sum(), rel=1e-12)
    water = [pore_volumes(data) @ np.asarray(data.initial.saturation) for data in (coarse, fine)]
    assert water[0] == pytest.approx(water[1], rel=1e-9)


@pytest.mark.slow
def test_a_field_with_every_kind_of_property_and_control_runs_coarsely(tmp_path):
    parts = fields.EVERY_PROPERTY | {"schedule": fields.YEAR}
    model = resopt.read_deck(fields.scheduled_deck(tmp_path, **parts))
    _, coarse, schedule = make_coarse_model(model, 48)
    assert coarse.aquifers is not None
    assert schedule.controls.groups is not None
    totals = [
        trajectory(*run).wells.volumes.sum((0, 1))
        for run in ((coarse, schedule), (unwrap(model).reservoir, unwrap(model).schedule))
    ]
    np.testing.assert_allclose(totals[0], totals[1], atol=0.2 * totals[1].max())
