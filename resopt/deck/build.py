"""From a draft that has been read to the end, to a validated model."""

from pathlib import Path

import jax

import reservoir
from reservoir import Fluid, Reservoir, Rock
from resopt.core.errors import InputError
from resopt.deck.aquifers import build_aquifers
from resopt.deck.completions import build_completions
from resopt.deck.end_points import saturation_functions
from resopt.deck.geometry import build_geometry
from resopt.deck.initial import initial_state
from resopt.deck.parser_state import Draft
from resopt.deck.properties import compaction_of, fluid_regions, liquid_of, rock_compression
from resopt.deck.schedule import build_schedule
from resopt.problem import ModelData


def build_model(draft: Draft, files: tuple[Path, ...]) -> ModelData:
    """Check that the draft is whole, and turn it into arrays."""
    geometry = build_geometry(draft)
    grid, active = geometry.grid, geometry.grid.active
    (table, saturation_region), fluid_region = saturation_functions(draft, active), fluid_regions(draft, active)
    water, oil = (liquid_of(draft, phase, fluid_region) for phase in ("water", "oil"))
    initial, at_centres, fluid = initial_state(draft, geometry, Fluid(water, oil, table, compaction_of(draft, active)))
    rock = Rock(geometry.porosity, geometry.permeability, *rock_compression(draft, active, initial.pressure))
    aquifers = build_aquifers(draft, geometry, fluid, initial)
    if not draft.plan.wells:
        raise InputError(f"{draft.source}: there are no wells; add WELSPECS and COMPDAT to the SCHEDULE section")
    if not draft.plan.steps:
        raise InputError(f"{draft.source}: the schedule has no steps; add TSTEP or DATES")
    completions, slots = build_completions(draft, geometry, saturation_region, fluid_region)
    built = build_schedule(draft, list(draft.plan.wells), slots, completions.cell.shape[1])
    hierarchy = reservoir.coarsen(grid, geometry.permeability, completions.cell)
    return ModelData(
        source=draft.source,
        units=draft.system,
        start=draft.start,
        wells=tuple(draft.plan.wells),
        reservoir=jax.device_put(Reservoir(grid, rock, fluid, completions, initial, hierarchy, aquifers, built.lift)),
        schedule=built.schedule,
        targets=built.targets,
        follows_history=built.follows_history,
        forecast_groups=built.forecast_groups,
        slots=slots,
        events=tuple(step.events for step in draft.plan.steps),
        files=files,
        at_centres=at_centres,
        table_numbers=built.table_numbers,
    )
