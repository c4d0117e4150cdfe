"""From a draft that has been read to the end, to a validated model."""

from pathlib import Path

import jax

import reservoir
from reservoir import Fluid, Reservoir, Rock
from resopt._errors import InputError
from resopt._model import Model
from resopt.io.deck._aquifers import build_aquifers
from resopt.io.deck._completions import build_completions
from resopt.io.deck._draft import Draft
from resopt.io.deck._end_points import saturation_functions
from resopt.io.deck._geometry import build_geometry
from resopt.io.deck._initial import initial_state
from resopt.io.deck._properties import compaction_of, fluid_regions, liquid_of, rock_compression
from resopt.io.deck._schedule import build_schedule


def build_model(draft: Draft, files: tuple[Path, ...]) -> Model:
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
    return Model(
        source=draft.source,
        units=draft.system,
        start=draft.start,
        wells=tuple(draft.plan.wells),
        _reservoir=jax.device_put(Reservoir(grid, rock, fluid, completions, initial, hierarchy, aquifers, built.lift)),
        _schedule=built.schedule,
        _targets=built.targets,
        _follows_history=built.follows_history,
        _forecast_groups=built.forecast_groups,
        _slots=slots,
        _events=tuple(step.events for step in draft.plan.steps),
        _files=files,
        _at_centres=at_centres,
        _table_numbers=built.table_numbers,
    )
