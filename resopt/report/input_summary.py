"""The lines, each of the form "label: text", in which `resopt check` and a notebook summarise a model or a study."""

import textwrap
from collections import Counter

import numpy as np

import reservoir
from resopt.core.formatting import format_count
from resopt.core.units import GAS_RATIO, PRESSURE, VOLUME
from resopt.problem import QUANTITIES, ModelData
from resopt.study import LongTermStudyData, NetworkStudyData, PlantStudyData

_MAX_LINE_LENGTH = 200
"""A list of names is cut short at so many characters, so that a large ensemble does not fill the screen."""


def summarise_model(model: ModelData) -> list[str]:
    """Return lines on a reservoir model's grid, oil in place, mean pressure, wells, schedule and aquifers."""
    grid = model.reservoir.grid
    schedule = model.schedule
    is_active = np.asarray(grid.active)
    oil_volume = float(reservoir.compute_oil_in_place(model.reservoir)) / VOLUME.unit_size(model.units)
    mean_pressure = PRESSURE.format_value(np.asarray(model.reservoir.initial.pressure)[is_active].mean(), model.units)
    is_open = schedule.controls.is_connected.any(-1)
    is_injector = (schedule.controls.is_injector & is_open).any(0)
    steps = format_count(len(schedule.lengths), "step")

    grid_line = f"grid: {' x '.join(map(str, grid.shape))}, {format_count(is_active.sum(), 'active cell')}"
    if nnc_count := grid.nncs.cells.shape[1]:
        grid_line += f", {format_count(nnc_count, 'non-neighbour connection')}"
    lines = [
        f"deck: {model.source} ({model.units} units)",
        grid_line,
        f"at the start: {oil_volume:,.0f} {VOLUME.unit(model.units)} of oil, {mean_pressure}",
        f"wells: {format_count((~is_injector).sum(), 'producer')}, {format_count(is_injector.sum(), 'injector')}",
        f"schedule: {steps} over {schedule.lengths.sum():g} days from {model.start:%Y-%m-%d}",
    ]
    if model.reservoir.fluid.has_gas:
        lines.append(f"gas: {_describe_gas(model)}")
    aquifers = model.reservoir.aquifers
    if aquifers is not None:
        lines.append(f"aquifers: {len(aquifers.capacity)}, through {format_count(len(aquifers.cell), 'face')}")
    if never_open := [name for name, was_open in zip(model.wells, is_open.any(0), strict=True) if not was_open]:
        lines.append(f"never open: {', '.join(never_open)}")
    return lines


def _describe_gas(model: ModelData) -> str:
    """Return words for the way in which a model with gas is simulated."""
    if model.reservoir.fluid.phase_count == 3:
        return "a third phase"
    below = "a third phase takes over" if model.can_have_free_gas else "the run ends"
    return f"dissolved at {GAS_RATIO.format_value(model.gas_oil_ratio, model.units)}; below the bubble point {below}"


def _summarise_facilities(study: LongTermStudyData) -> list[str]:
    """Return lines on a long-term study's surface network and on the producers outside it, or none without one."""
    problem = study.problem
    if problem.facilities is None:
        return []
    counts = [format_count(len(problem.get_names(kind)), kind) for kind in ("pipe", "pump", "choke", "separator")]
    lines = [f"network: {', '.join(counts)}"]
    is_producer = (~problem.schedule.controls.is_injector & problem.schedule.controls.is_connected.any(-1)).any(0)
    outside = np.setdiff1d(np.flatnonzero(is_producer), problem.facilities.wells)
    if outside.size:
        lines.append(f"producers outside the network: {', '.join(study.model.wells[index] for index in outside)}")
    return lines


def _summarise_ensemble(study: LongTermStudyData) -> list[str]:
    """Return lines on a long-term study's realisations and risk measure, or none for a study of one model."""
    ensemble = study.ensemble
    if ensemble is None:
        return []
    size = format_count(len(ensemble.names), "realisation")
    if ensemble.is_held_out.any():
        size += f", {ensemble.is_held_out.sum()} of them held out"
    return [
        f"ensemble: {size}; the {ensemble.risk_description} counts",
        textwrap.shorten(f"realisations: {', '.join(ensemble.names)}", _MAX_LINE_LENGTH),
    ]


def summarise_longterm_study(study: LongTermStudyData) -> list[str]:
    """Return lines on a long-term study's model, steps, controls, network, limits, ensemble, sweep and warnings."""
    problem = study.problem
    period_count, control_count = problem.start.shape
    has_only_well_controls = all(control.mode < reservoir.LIMIT_COLUMN_COUNT for control in problem.controls)
    controlled = format_count(control_count, "well" if has_only_well_controls else "control")
    limit_counts = Counter(QUANTITIES[limit.quantity].description for limit in problem.limits)
    limits = ", ".join(f"{count} on {quantity}" for quantity, count in limit_counts.items())
    periods = format_count(period_count, "period")
    lines = [
        *summarise_model(study.model),
        f"study: {format_count(len(problem.time), 'step')} over {problem.time[-1]:g} days "
        f"from {study.start_date:%Y-%m-%d}",
        f"controls: {controlled} in {periods}, {format_count(problem.start.size, 'value')}",
        *_summarise_facilities(study),
        f"limits at each step: {limits or 'none'}",
        *_summarise_ensemble(study),
    ]
    if study.sweep_cases:
        lines.append(f"sweep: {format_count(len(study.sweep_cases), 'case')} over {', '.join(study.sweep_cases[0])}")
    return lines + [f"warning: {text}" for text in study.warnings]


def summarise_network_study(study: NetworkStudyData) -> list[str]:
    """Return lines on a network study's wells and separators, elements, nodes, daily controls and loose ends."""
    layout = study.layout
    terminals = {
        "producer": layout.ends.producers,
        "separator": layout.ends.separators,
        "injector": layout.ends.injectors,
        "source": layout.ends.sources,
    }
    terminal_counts = ", ".join(format_count(len(names), kind) for kind, names in terminals.items() if names)
    element_counts = Counter(entry.kind for entry in layout.parts.entries)
    lines = [
        f"network: {terminal_counts} ({study.settings.units} units)",
        f"elements: {', '.join(format_count(count, kind) for kind, count in element_counts.items())}",
        f"nodes: {len(layout.graph.nodes)}, with {format_count(len(layout.graph.junctions), 'junction')}",
    ]
    control_counts = Counter(
        well_open=len(study.daily_controls.switchable_wells),
        valve_open=len(study.daily_controls.switchable_valves),
        liquid_rate=len(study.daily_controls.rate_controlled_wells),
    )
    control_counts.update(quantity for quantity, _ in study.daily_controls.setting_ranges)
    if controlled := [f"{count} on {quantity}" for quantity, count in control_counts.items() if count]:
        lines.append(f"controls: {', '.join(controlled)}")
    return lines + [f"warning: {text}" for text in layout.graph.loose_ends]


def summarise_plant_study(study: PlantStudyData) -> list[str]:
    """Return lines on a plant study's plants, machines, pipelines and months."""
    plants = study.plants
    return [
        f"plants: {len(plants.names)}, {(plants.states == 'shut').sum()} of them shut ({study.settings.units} units)",
        f"equipment: {format_count(sum(bank.count for bank in plants.banks), 'machine')}",
        f"pipelines: {len(plants.pipelines)}",
        textwrap.shorten(f"months: {', '.join(study.months.names)}", _MAX_LINE_LENGTH),
    ]
