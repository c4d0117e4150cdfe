"""The two-point flux between cells, with upstream mobilities, and its derivatives.

The flux of a phase is the transmissibility times the upstream mobility times the difference in the phase's potential.
A threshold pressure is taken off that difference, and seals the face while it is the larger.
Gas moves in two streams: as a phase of its own, and dissolved in the oil of the upstream cell.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from reservoir.arrays import (
    add_up,
    cast_floats,
    gather,
    materialise,
    materialise_each,
    scatter_add,
    set_span,
    take_span,
)
from reservoir.grid import FACE_COUNT
from reservoir.linear import Block, BlockVector
from reservoir.model import DiscreteModel, Faces
from reservoir.properties import GAS, OIL, PhaseProperties

_MAX_CHUNK_CELLS = 8192
"""The fluxes of this many cells and all their intermediate values fit into a core's second-level cache of 1 MB."""


class _FlowProperties(NamedTuple):
    """The properties of one stream that its flux depends on, or their derivatives by one unknown of their cell."""

    pressure: Array
    """The phase's pressure, in bar."""
    density: Array
    """The density at reservoir conditions, in kg/m3."""
    mobility: Array
    """kr / (B mu), in 1/cP, times the formation volume factor that converts the flux to the units of the equations."""


class Outflow(NamedTuple):
    """The flow out of every cell into its neighbours, in the reservoir m3/day of the cells' equations."""

    total: BlockVector
    by_face: Block
    """The derivatives of the flux through each face by its own cell's unknowns, flat and in the order of the faces."""
    by_link: Block
    """The same for each link, as seen from both of its cells."""


_Streams = tuple[_FlowProperties, ...]
"""The streams that carry one component."""


def _list_streams(model: DiscreteModel, phases: tuple[PhaseProperties, ...]) -> list[_Streams]:
    """Return the flow properties of the streams of every component."""
    by_phase = zip(phases, model.fluid.compute_densities(phases), model.reference_volume_factors, strict=True)
    streams: list[_Streams] = [
        (_FlowProperties(phase.pressure, density, phase.mobility * factor),) for phase, density, factor in by_phase
    ]
    oil = phases[OIL]
    if oil.solution_gas is not None:
        mobility = oil.solution_gas * oil.mobility * model.reference_volume_factors[GAS]
        streams[GAS] += (streams[OIL][0]._replace(mobility=mobility),)
    return streams


def _compute_flux(
    faces: Faces, own: _FlowProperties, neighbour: _FlowProperties, *slopes: _FlowProperties
) -> tuple[Array, BlockVector]:
    """Return a stream's flux from cells to their neighbours, and its derivative for each of the own cells' `slopes`."""
    potential = materialise(
        own.pressure - neighbour.pressure - (own.density + neighbour.density) / 2 * faces.gravity_head
    )
    transmissibility = faces.transmissibility
    if faces.thresholds is not None:
        outward, inward = faces.thresholds
        is_sealed = (potential < outward) & (potential > -inward)
        transmissibility = jnp.where(is_sealed, 0.0, transmissibility)
        potential = materialise(potential - jnp.where(potential > 0, outward, jnp.where(potential < 0, -inward, 0.0)))
    mobility = jnp.where(potential > 0, own.mobility, neighbour.mobility)
    # At zero potential both cells must see the same mobility, or the Jacobian would not conserve mass.
    mobility = jnp.where(potential == 0, (own.mobility + neighbour.mobility) / 2, mobility)
    conductance = materialise(transmissibility * mobility)

    def differentiate(slope: _FlowProperties) -> Array:
        by_potential = conductance * (slope.pressure - slope.density / 2 * faces.gravity_head)
        by_mobility = transmissibility * jnp.maximum(potential, 0) * slope.mobility
        return (by_potential + by_mobility).astype(slope.mobility.dtype)

    return conductance * potential, tuple(map(differentiate, slopes))


def _add_fluxes(faces: Faces, own: _Streams, neighbour: _Streams, *slopes: _Streams) -> tuple[Array, BlockVector]:
    """Return the result of `_compute_flux` for a component, summed over the component's streams."""
    by_stream = [_compute_flux(faces, *stream) for stream in zip(own, neighbour, *slopes, strict=True)]
    return jax.tree.map(lambda *terms: add_up(terms), *by_stream)


def _choose_chunk_size(model: DiscreteModel) -> int:
    """Return the largest number of cells, in whole rows and dividing all cells evenly, that fits the cache."""
    cell_count = len(model.active)
    sizes = range(model.pattern.line_count, _MAX_CHUNK_CELLS + 1, model.pattern.line_count)
    return max((size for size in sizes if cell_count % size == 0), default=model.pattern.line_count)


def _compute_component_outflow(
    model: DiscreteModel, properties: _Streams, *slopes: _Streams
) -> tuple[Array, BlockVector, BlockVector]:
    """Return one component's entries of `Outflow`, given its streams and their derivatives by each unknown.

    One face of a chunk of cells is done at a time, so that what the flux and its derivatives share stays in the cache.
    """
    pattern = model.pattern
    cell_count = len(model.active)
    size = _choose_chunk_size(model)
    all_faces = jax.tree.map(jnp.ravel, (model.faces, pattern.neighbours))
    starts = np.add.outer(np.arange(0, cell_count, size), np.arange(FACE_COUNT) * cell_count).astype(np.int32).ravel()

    def add_face(carry: tuple[Array, BlockVector], start: Any) -> tuple[tuple[Array, BlockVector], None]:
        total, by_face = carry
        first_cell, first_face = start
        faces, neighbours = take_span(all_faces, first_face, size)
        own, earlier, own_slopes = take_span((properties, total, slopes), first_cell, size)
        flux, derivatives = _add_fluxes(faces, own, gather(properties, neighbours), *own_slopes)
        return (set_span(total, first_cell, earlier + flux), set_span(by_face, first_face, derivatives)), None

    empty = tuple(jnp.zeros(FACE_COUNT * cell_count, slope[0].mobility.dtype) for slope in slopes)
    (total, by_face), _ = lax.scan(add_face, (jnp.zeros(cell_count), empty), (starts % cell_count, starts))
    own, own_slopes = gather((properties, slopes), pattern.links)
    flux, by_link = _add_fluxes(model.links, own, gather(properties, pattern.links[::-1]), *own_slopes)
    return scatter_add(total, pattern.links, flux), by_face, by_link


def compute_outflow(
    model: DiscreteModel, phases: tuple[PhaseProperties, ...], slopes: list[tuple[PhaseProperties, ...]], dtype: type
) -> Outflow:
    """Compute the flow out of every cell, with derivatives in the precision `dtype` for each of `slopes`, if any.

    The components' loops are independent, so XLA can give each a core of its own.
    """
    streams, differentiate = jax.linearize(partial(_list_streams, model), phases)
    streams, by_unknown = materialise_each((streams, cast_floats([differentiate(slope) for slope in slopes], dtype)))
    by_component = [_compute_component_outflow(model, *each) for each in zip(streams, *by_unknown, strict=True)]
    return Outflow(*zip(*by_component, strict=True))
