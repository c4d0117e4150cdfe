"""Assembles a validated model from the state of a deck that has been read to the end."""

from pathlib import Path

import jax

import reservoir
from reservoir import Reservoir, Rock
from resopt.core.errors import InputError
from resopt.deck.aquifers import build_aquifers
from resopt.deck.completions import build_completions
from resopt.deck.fluid import build_fluid
from resopt.deck.geometry import build_grid
from resopt.deck.parser_state import DeckState
from resopt.deck.properties import build_rock_compressibility
from resopt.deck.schedule import build_schedule
from resopt.deck.schedule_multipliers import build_schedule_multipliers
from resopt.deck.threshold_pressures import build_threshold_pressures
from resopt.problem import ModelData


def build_model(deck: DeckState, files: tuple[Path, ...]) -> ModelData:
    """Check that a deck is complete, and convert it to the simulator's arrays. `files` are the files that were read."""
    deck_grid = build_grid(deck)
    grid = deck_grid.grid

    fluid, initial, initial_at_centres, three_phase_fluid, saturation_region, pvt_region = build_fluid(deck, deck_grid)
    if fluid.phase_count == 3 or three_phase_fluid is not None:
        for refusal in deck.schedule.free_gas_refusals:
            deck.refuse(*refusal)
    compressibility, reference_pressure = build_rock_compressibility(deck, grid.active, initial.pressure)
    rock = Rock(deck_grid.porosity, deck_grid.permeability, compressibility, reference_pressure)
    aquifers = build_aquifers(deck, deck_grid, fluid, initial)

    if not deck.schedule.wells:
        raise InputError(f"{deck.source}: there are no wells; add WELSPECS and COMPDAT to the SCHEDULE section")
    if not deck.schedule.steps:
        raise InputError(f"{deck.source}: the schedule has no steps; add TSTEP or DATES")
    completions, slots = build_completions(deck, deck_grid, saturation_region, pvt_region)
    built = build_schedule(deck, list(deck.schedule.wells), slots, completions.cell.shape[1], has_gas=fluid.has_gas)

    layout = reservoir.arrange_cells(grid, completions)
    multigrid = reservoir.build_multigrid_levels(grid, deck_grid.permeability, completions, layout)
    return ModelData(
        source=deck.source,
        units=deck.system,
        start=deck.start,
        wells=tuple(deck.schedule.wells),
        reservoir=jax.device_put(
            Reservoir(
                grid,
                rock,
                fluid,
                completions,
                initial,
                layout,
                multigrid,
                aquifers,
                built.vfp_tables,
                threshold_pressures=build_threshold_pressures(deck, deck_grid, fluid, initial),
                transmissibility_multipliers=build_schedule_multipliers(deck, grid, built.change_counts),
            )
        ),
        schedule=built.schedule,
        control_modes=built.control_modes,
        follows_history=built.follows_history,
        forecast_groups=built.forecast_groups,
        connection_slots=slots,
        step_keywords=tuple(step.keywords for step in deck.schedule.steps),
        files=files,
        initial_at_centres=initial_at_centres,
        vfp_table_numbers=built.vfp_table_numbers,
        three_phase_fluid=three_phase_fluid,
    )
