"""The reservoir as an immutable pytree, and the coefficients that its equations use."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from reservoir.constants import GRAVITY
from reservoir.grid import (
    Completions,
    Grid,
    Rock,
    Shape,
    connection_factors,
    face_transmissibility,
    link_transmissibility,
    shifted,
    strides,
)
from reservoir.linear import Hierarchy
from reservoir.model.aquifers import Aquifers
from reservoir.model.network_coupling import Surface
from reservoir.properties import Fluid


class State(NamedTuple):
    """Oil pressure (bar) and water saturation of every cell in the box."""

    pressure: Float[Any, "*steps cells"]
    saturation: Float[Any, "*steps cells"]


class LiftTables(NamedTuple):
    """The bottom-hole pressure at a datum depth that a flow needs, on axes that all tables fill."""

    depth: Float[Any, " tables"]
    by_oil: Bool[Any, " tables"]
    """Whether the rate is of oil, or of liquid."""
    by_ratio: Bool[Any, " tables"]
    """Whether water is measured against oil, or against liquid."""
    lift: Float[Any, "tables lifts"]
    thp: Float[Any, "tables pressures"]
    water: Float[Any, "tables waters"]
    rate: Float[Any, "tables rates"]
    """From zero."""
    bhp: Float[Any, "tables lifts pressures waters rates"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Reservoir:
    """All that stays the same through a run. Models of equal sizes share one compiled program."""

    grid: Grid
    rock: Rock
    fluid: Fluid
    completions: Completions
    initial: State
    hierarchy: Hierarchy
    aquifers: Aquifers | None = None
    lift: LiftTables | None = None
    memory: Float[Any, " memory"] | None = None
    """What goes with `initial`, if that is not the deck's start; see `Memory`."""
    surface: Surface | None = None
    """A network that drives some wells. There are then no group targets."""


class Faces(NamedTuple):
    """A family of connections. `head` is gravity times the first cell's depth less the second's."""

    transmissibility: Array
    head: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Coefficients:
    """A reservoir reduced to what the discrete equations need."""

    shape: Shape = field(metadata={"static": True})
    hierarchy: Hierarchy
    active: Bool[Array, " cells"]
    pore_volume: Float[Array, " cells"]
    rock_compressibility: Array
    rock_pressure: Array
    fluid: Fluid
    volume_factors: tuple[Array, Array]
    """Of water and oil at the mean initial pressure: they turn the balances into reservoir volumes."""
    faces: dict[int, Faces]
    """The faces on both sides of every cell, by index distance to the cell beyond."""
    links: Faces
    """Each link, seen from both of its ends."""
    link_cells: Int[Array, "2 links"]
    well_cells: Int[Array, "wells connections"]
    well_index: Float[Array, "wells connections"]
    well_descent: Float[Array, "wells connections"]
    """Depth of each connection below the one before it, or below the reference depth."""
    well_depth: Float[Array, " wells"]
    well_fluid: Fluid
    aquifers: Aquifers | None
    lift: LiftTables | None
    surface: Surface | None


@jax.jit
def discretise(reservoir: Reservoir) -> Coefficients:
    """Pore volumes, transmissibilities and well indices, differentiably."""
    grid, rock, fluid, completions = reservoir.grid, reservoir.rock, reservoir.fluid, reservoir.completions
    mean_pressure = jnp.mean(reservoir.initial.pressure, where=grid.active)
    well_depths = jnp.column_stack([completions.reference_depth, grid.depth[completions.cell]])
    link_depths = grid.depth[grid.links.cells]
    typical = fluid.in_cells(jnp.argmax(grid.active))
    faces = {}
    for axis, stride in strides(grid.shape).items():
        ahead = face_transmissibility(grid, rock, axis)
        for distance, transmissibility in ((stride, ahead), (-stride, shifted(ahead, -stride))):
            faces[distance] = Faces(transmissibility, GRAVITY * (grid.depth - shifted(grid.depth, distance)))
    return Coefficients(
        shape=grid.shape,
        hierarchy=reservoir.hierarchy,
        active=grid.active,
        # An inactive cell is a sealed unit volume: its equations hold its state still.
        pore_volume=jnp.where(grid.active, grid.net_volume * rock.porosity, 1.0),
        rock_compressibility=rock.compressibility,
        rock_pressure=rock.reference_pressure,
        fluid=fluid,
        volume_factors=lax.stop_gradient(
            (1 / typical.water.at(mean_pressure)[0], 1 / typical.oil.at(mean_pressure)[0])
        ),
        faces=faces,
        links=Faces(
            jnp.stack([link_transmissibility(grid.links, rock)] * 2), GRAVITY * (link_depths - link_depths[::-1])
        ),
        link_cells=grid.links.cells,
        well_cells=completions.cell,
        well_index=connection_factors(completions, rock.permeability),
        well_descent=jnp.diff(well_depths, axis=1),
        well_depth=completions.reference_depth,
        well_fluid=fluid.in_cells(completions.cell),
        aquifers=reservoir.aquifers,
        lift=reservoir.lift,
        surface=reservoir.surface,
    )
