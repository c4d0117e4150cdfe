"""Models, studies and results in a few lines of text."""

import textwrap
from collections import Counter

import numpy as np
import xarray as xr

import reservoir
from resopt.core.formatting import amount, finer_step_figures
from resopt.core.units import PRESSURE, VOLUME
from resopt.problem import QUANTITIES, ModelData
from resopt.report.active_constraints import binding_limits
from resopt.report.daily_summary import daily_figures, field_figures, plant_figures
from resopt.report.verification_tables import verification_lines
from resopt.results import mean_of, swept_keys
from resopt.study import LongTermStudyData, NetworkStudyData, PlantStudyData

_LIMITS_SHOWN = 5


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def _describe_model(model: ModelData) -> list[str]:
    """The size and contents of a reservoir."""
    data, schedule = model.reservoir, model.schedule
    active, pressure = np.asarray(data.grid.active), np.asarray(data.initial.pressure)
    oil = np.asarray(reservoir.oil_in_place(data))[active].sum() / VOLUME.size(model.units)
    opened = schedule.controls.connected.any(-1)
    injectors = (schedule.controls.injector & opened).any(0)
    mean_pressure = PRESSURE.show(pressure[active].mean(), model.units)
    steps = _count(len(schedule.lengths), "step")
    links = data.grid.links.cells.shape[1]
    lines = [
        f"deck: {model.source} ({model.units} units)",
        f"grid: {' x '.join(map(str, data.grid.shape))}, {_count(active.sum(), 'active cell')}"
        + f", {_count(links, 'non-neighbour connection')}" * bool(links),
        f"at the start: {oil:,.0f} {VOLUME.unit(model.units)} of oil, {mean_pressure}",
        f"wells: {_count((~injectors).sum(), 'producer')}, {_count(injectors.sum(), 'injector')}",
        f"schedule: {steps} over {schedule.lengths.sum():g} days from {model.start:%Y-%m-%d}",
    ]
    if data.aquifers is not None:
        lines.append(f"aquifers: {len(data.aquifers.capacity)}, through {_count(len(data.aquifers.cell), 'face')}")
    if closed := [name for name, ever in zip(model.wells, opened.any(0), strict=True) if not ever]:
        lines.append(f"never open: {', '.join(closed)}")
    return lines


def _describe_study(study: LongTermStudyData) -> list[str]:
    """The size of a study's problem."""
    problem = study.problem
    periods, controls = problem.start.shape
    noun = "well" if all(control.mode < reservoir.LIMITS for control in problem.controls) else "control"
    lines = [
        f"study: {_count(len(problem.time), 'step')} over {problem.time[-1]:g} days from {study.start:%Y-%m-%d}",
        f"controls: {_count(controls, noun)} in {_count(periods, 'period')}, {_count(problem.start.size, 'value')}",
    ]
    if problem.facilities is not None:
        kinds = [_count(len(problem.names_of(kind)), kind) for kind in ("pipe", "pump", "choke", "separator")]
        lines.append(f"network: {', '.join(kinds)}")
        producing = (~problem.schedule.controls.injector & problem.schedule.controls.connected.any(-1)).any(0)
        if outside := [study.model.wells[i] for i in np.setdiff1d(np.flatnonzero(producing), problem.facilities.wells)]:
            lines.append(f"producers outside the network: {', '.join(outside)}")
    counts = Counter(QUANTITIES[limit.quantity].description for limit in problem.limits)
    lines.append("limits at each step: " + (", ".join(f"{n} on {what}" for what, n in counts.items()) or "none"))
    if (ensemble := study.ensemble) is not None:
        held = f", {ensemble.held_out.sum()} of them held out" * bool(ensemble.held_out.any())
        lines.append(f"ensemble: {_count(len(ensemble.names), 'realisation')}{held}; the {ensemble.measure} counts")
        lines.append(textwrap.shorten(f"realisations: {', '.join(ensemble.names)}", 200))
    if study.cases:
        lines.append(f"sweep: {_count(len(study.cases), 'case')} over {', '.join(study.cases[0])}")
    return _describe_model(study.model) + lines + [f"warning: {text}" for text in study.warnings]


def _describe_network(study: NetworkStudyData) -> list[str]:
    """The size and the shape of a network."""
    layout, shape = study.layout, study.layout.shape
    ends = zip(layout.ends, ("producer", "separator", "injector", "source"), strict=True)
    elements = Counter(entry.kind for entry in layout.parts.entries)
    choices = study.choices
    controls = Counter(well_open=len(choices.wells), valve_open=len(choices.valves), liquid_rate=len(choices.rates))
    controls.update(quantity for quantity, _ in choices.ranges)
    counts = ", ".join(_count(len(names), kind) for names, kind in ends if names)
    return [
        f"network: {counts} ({study.settings.units} units)",
        f"elements: {', '.join(_count(number, kind) for kind, number in elements.items())}",
        f"nodes: {len(shape.nodes)}, with {_count(len(shape.junctions), 'junction')}",
        *([f"controls: {', '.join(f'{n} on {name}' for name, n in controls.items() if n)}"] * any(controls.values())),
        *(f"warning: {text}" for text in shape.loose_ends),
    ]


def _describe_plants(study: PlantStudyData) -> list[str]:
    """The size of a study of plants."""
    plants, months = study.plants, study.months.names
    return [
        f"plants: {len(plants.names)}, {(plants.states == 'shut').sum()} of them shut ({study.settings.units} units)",
        f"equipment: {_count(sum(bank.count for bank in plants.banks), 'machine')}",
        f"pipelines: {len(plants.links)}",
        textwrap.shorten(f"months: {', '.join(months)}", 200),
    ]


def describe(source: ModelData | LongTermStudyData | NetworkStudyData | PlantStudyData) -> list[str]:
    """Each line has a label, a colon and a text."""
    if isinstance(source, NetworkStudyData):
        return _describe_network(source)
    if isinstance(source, PlantStudyData):
        return _describe_plants(source)
    return _describe_study(source) if isinstance(source, LongTermStudyData) else _describe_model(source)


def _describe_cases(batch: xr.Dataset) -> list[str]:
    lines = []
    for number in batch["case"].values:
        case = batch.sel(case=number)
        values = ", ".join(f"{key} = {case[key].item()}" for key in swept_keys(batch))
        objective = f", {amount(float(case['objective']))}" * bool(np.isfinite(case["objective"]))
        lines.append(f"  case {number}, {values}: {case['status'].item()}{objective}")
    return lines


def describe_result(result: xr.Dataset) -> list[str]:
    """The verdict, the main figures and the limits that cost most."""
    attrs = result.attrs
    lines = [f"{attrs['status']}: {attrs['message']}"]
    if "source" in result.dims:
        return lines + verification_lines(result)
    if "case" in result.dims:
        return [*lines, *_describe_cases(result), f"{attrs['seconds']:.1f} s"]
    if "plant" in result.dims:
        return lines + [f"{label.lower()}: {text}" for label, text in plant_figures(result)]
    if "element" in result.dims:
        lines += [f"{label.lower()} {text}" for label, text in field_figures(result)]
        return lines + [f"{label.lower()}: {text}" for label, text in daily_figures(result)]
    result = mean_of(result)
    if np.isfinite(attrs["objective"]):
        lines.append(f"objective {amount(attrs['objective'])}, largest violation {attrs['max_violation']:.3%}")
    lines += [f"{label.lower()}: {text}" for label, text in finer_step_figures(result)]
    for prefix, subject in (("", "the realisations"), ("held_out_", "those held out")):
        if f"{prefix}start_objective" in attrs:
            before, after = (amount(attrs[prefix + key]) for key in ("start_objective", "objective"))
            lines.append(f"{attrs['measure']} of {subject}: from {before} to {after}")
    if "time" in result.coords:
        totals = [result[f"field_{name}_total"] for name in ("oil", "water", "injection")]
        lines.append(
            ", ".join(
                f"{t.attrs['long_name'].removesuffix(' so far')} {t.values[-1]:,.0f} {t.attrs['units']}" for t in totals
            )
        )
    if attrs["status"] == "optimal":
        lines += [
            f"  {row.limit} {row.bound} binds in {row.days}; worth {row.worth}"
            for row in binding_limits(result)[:_LIMITS_SHOWN]
        ]
    return [
        *lines,
        f"{_count(attrs['iterations'], 'iteration')} in " * bool(attrs["iterations"]) + f"{attrs['seconds']:.1f} s",
    ]
