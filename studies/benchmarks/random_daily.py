"""Check daily optimisation against a direct search in the network solver, on seeded small fields that vary widely.

The search here knows nothing of the surrogate. It tries every routing, and accepts whatever `resopt simulate` would
call feasible. No bound, no optimal plan and no verdict of infeasibility may be refuted by what it finds.
"""

import argparse
import itertools
import warnings
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

import network
import resopt
from resopt.api.wrapper import unwrap
from resopt.problem import FEASIBILITY_TOLERANCE
from resopt.steady_state import evaluate_settings

KINDS = ("stability", "narrow pipes", "separator limits", "low rates", "gas lift", "pumps", "routing")
"""The kinds of field, which the seeds take in turn. Each is named after what it puts to the test."""
_TWO_WELL_KINDS = ("narrow pipes", "low rates", "pumps", "stability")
"""The kinds of field with two wells. The others have three."""
_SAMPLES = 16
"""The random settings that are tried for each routing. This count and the next two trade time for thoroughness."""
_ROUTINGS_REFINED = 3
"""The number of routings, best first, whose settings are improved by a local search."""
_MUTATIONS = 70
"""The random steps of the local search, before SLSQP takes over."""
_MIN_FREQUENCY = 35
_MAX_FREQUENCY = 70
"""The pumps' range of frequency, in Hz."""


class RandomField(NamedTuple):
    """A random daily study, with what the direct search must know of it."""

    kind: str
    tables: dict[str, Any]
    """The arguments of `NetworkStudy`."""
    wells: str
    """The wells' names, of one letter each."""
    max_lift_gas: float
    """The upper bound on one well's lift gas, in m3/d."""


def _list_lines(kind: str) -> str:
    """Return the names of the flowlines in a kind of field, of one digit each."""
    return "12" if kind == "routing" else "1"


def _draw_log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    """Draw a number between two bounds, with a uniformly distributed logarithm."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _add_well(random: np.random.Generator, kind: str, name: str, tables: dict[str, list]) -> None:
    """Add a random well to a network's tables, with its pump or gas lift, tubing, choke and a valve to each line."""
    is_weak = kind in ("stability", "gas lift", "pumps")
    inflow = {
        "reservoir_pressure": random.uniform(130, 200) if is_weak else random.uniform(180, 280),
        "productivity": _draw_log_uniform(random, 0.05, 10)
        if kind == "low rates"
        else _draw_log_uniform(random, 2, 40),
        "water_cut": random.uniform(0, 0.8),
        "gas_oil_ratio": _draw_log_uniform(random, 5, 40) if kind == "pumps" else _draw_log_uniform(random, 20, 400),
        "temperature": random.uniform(50, 110),
    }
    tables["wells"].append({"name": name} | inflow)
    bottom = name
    if kind == "pumps":
        bottom = f"{name} pump"
        max_rate = _draw_log_uniform(random, 200, 900)
        pump = {"name": name, "inlet": name, "outlet": bottom, "stages": int(random.integers(40, 160))}
        pump |= {"stage_head": [10, 0, -5 / max_rate**2], "min_rate": 0.3 * max_rate, "max_rate": max_rate}
        pump |= {"frequency": 50, "min_frequency": _MIN_FREQUENCY, "max_frequency": _MAX_FREQUENCY}
        tables["pumps"].append(pump)
    diameter = random.uniform(0.1, 0.15) if kind == "stability" else random.uniform(0.05, 0.12)
    tubing = {
        "name": name,
        "inlet": bottom,
        "outlet": f"{name} top",
        "length": 1800,
        "rise": 1800,
        "diameter": diameter,
    }
    spool = {"name": f"{name} spool", "inlet": f"{name} top", "outlet": f"{name} head", "length": 3}
    spool["diameter"] = random.uniform(0.02, 0.05) if kind == "narrow pipes" else diameter
    if kind != "pumps":
        tubing["lift_gas"] = 5e3
    tables["pipes"] += [tubing, spool]
    choke = {"name": name, "inlet": f"{name} head", "outlet": f"{name} tree", "opening": 0.5}
    tables["chokes"].append(choke | {"cv": _draw_log_uniform(random, 20, 300)})
    for line in _list_lines(kind):
        valve = {"name": f"{name} to {line}", "inlet": f"{name} tree", "outlet": f"line {line}", "open": line == "1"}
        tables["valves"].append(valve)


def _draw_limits(random: np.random.Generator, kind: str, lift_gas: float) -> list[dict]:
    """Draw a study's table `limits`: those of the kind of field, some by chance, and `lift_gas` m3/d of lift gas."""
    drawn = {
        "field_water_rate": _draw_log_uniform(random, 30, 900),
        "field_liquid_rate": _draw_log_uniform(random, 0.5, 40)
        if kind == "low rates"
        else _draw_log_uniform(random, 80, 2000),
        "separator_gas_rate": _draw_log_uniform(random, 1e4, 3e5),
        "separator_water_rate": _draw_log_uniform(random, 20, 400),
        "drawdown": _draw_log_uniform(random, 8, 90),
        "pipe_velocity": _draw_log_uniform(random, 8, 60),
        "field_power": _draw_log_uniform(random, 30, 300),
    }
    wanted = {
        "low rates": ["field_liquid_rate"],
        "separator limits": ["separator_gas_rate", "separator_water_rate"],
        "stability": [random.choice(["field_water_rate", "field_liquid_rate", "drawdown"])],
        "pumps": ["field_power"],
    }.get(kind, [])
    wanted += [name for name in ("field_water_rate", "drawdown", "pipe_velocity") if random.random() < 0.25]
    limits = [{"quantity": name, "max": drawn[name]} for name in dict.fromkeys(map(str, wanted))]
    if random.random() < 0.06:
        min_oil_rate = _draw_log_uniform(random, 1, 20) * (1 if kind == "low rates" else 60)
        limits.append({"quantity": "field_oil_rate", "min": min_oil_rate})
    if kind != "pumps":
        limits.append({"quantity": "field_lift_gas_rate", "max": lift_gas})
    return limits


def random_field(seed: int) -> RandomField:
    """Return a field of the kind that the seed picks. Fields of one kind share their compiled programs."""
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    tables: dict[str, Any] = {key: [] for key in ("wells", "pumps", "pipes", "chokes", "valves")}
    wells = "AB" if kind in _TWO_WELL_KINDS else "ABC"
    for name in wells:
        _add_well(random, kind, name, tables)
    for line in _list_lines(kind):
        diameter = random.uniform(0.05, 0.1) if kind == "narrow pipes" else random.uniform(0.09, 0.25)
        pipe = {"name": f"line {line}", "inlet": f"line {line}", "outlet": "plant", "diameter": diameter}
        pipe |= {"length": 4000, "rise": random.uniform(5, 95), "ambient_temperature": 4}
        tables["pipes"].append(pipe | {"heat_transfer": random.uniform(0, 10)})
    tables["fluid"] = {"oil_density": f"{random.uniform(22, 42)} API", "gas_gravity": 0.7, "temperature": 80}
    tables["separators"] = [{"name": "plant", "pressure": random.uniform(6, 30)}]
    lift_gas = _draw_log_uniform(random, 1e4, 1.5e5)
    controls = [{"quantity": "well_open"}, {"quantity": "choke_opening"}]
    if kind == "routing":
        controls.append({"quantity": "valve_open"})
    if kind == "pumps":
        controls.append({"quantity": "pump_frequency"})
    else:
        controls.append({"quantity": "lift_gas_rate", "max": lift_gas})
    study = {
        "network": tables,
        "controls": controls,
        "limits": _draw_limits(random, kind, lift_gas * random.uniform(0.5, 2)),
    }
    if random.random() < 0.3:
        prices = {"oil_price": 400, "water_cost": random.uniform(5, 60)}
        study["economics"] = prices | ({"electricity_price": 0.3} if kind == "pumps" else {"lift_gas_cost": 0.15})
    return RandomField(kind, study, wells, lift_gas)


class _RoutedField:
    """A field with each well shut or sent to one line, as a function of the open wells' scaled settings.

    The settings run from 0 to 1. The first half are the chokes' openings, and the second half are the pumps'
    frequencies or the rates of lift gas.

    Attributes:
        size: The number of settings.
        best_objective: The highest objective of any feasible settings evaluated so far, or minus infinity.
    """

    def __init__(self, field: RandomField, lines: tuple[str, ...]) -> None:
        """Route each well to its entry of `lines`, in which an empty name shuts the well."""
        tables = dict(field.tables["network"])
        well_lines = dict(zip(field.wells, lines, strict=True))
        tables["wells"] = [well | {"open": bool(well_lines[well["name"]])} for well in tables["wells"]]
        # A valve's name is like "A to 1". A shut well keeps its valve to the first line open.
        tables["valves"] = [
            valve | {"open": valve["name"][-1] == (well_lines[valve["name"][0]] or "1")} for valve in tables["valves"]
        ]
        self._study = unwrap(resopt.NetworkStudy(**field.tables | {"network": tables}))
        self._field = field
        self._open_wells = np.flatnonzero([bool(line) for line in lines])
        self.size = 2 * len(self._open_wells)
        self.best_objective = -np.inf

    def evaluate(self, settings: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the objective, and each limit's violation beyond what a feasible plan may have.

        Settings without a steady state get an objective of zero and violations of one.
        """
        general_network = self._study.general_network
        choke_settings, lift_settings = np.split(np.clip(settings, 0, 1), 2)
        frequency, opening, lift_gas = map(np.copy, general_network.circuit.settings)
        # The openings span four decades, so that the search reaches very low rates.
        opening[self._open_wells] = 10 ** (-4 * (1 - choke_settings) ** 1.5)
        if self._field.kind == "pumps":
            frequency[self._open_wells] = _MIN_FREQUENCY + (_MAX_FREQUENCY - _MIN_FREQUENCY) * lift_settings
        else:
            lift_gas[self._open_wells] = self._field.max_lift_gas * lift_settings**2
        try:
            general_network = general_network.with_settings(network.EquipmentSettings(frequency, opening, lift_gas))
            objective, violations, _ = evaluate_settings(self._study, general_network)
        except resopt.SimulationError:
            return 0.0, np.ones(len(self._study.limits))
        if violations.max(initial=0.0) <= FEASIBILITY_TOLERANCE:
            self.best_objective = max(self.best_objective, objective)
        # The local searches aim just inside the tolerance, so that their last points count as feasible.
        return objective, violations - 0.99 * FEASIBILITY_TOLERANCE

    def compute_merit(self, settings: np.ndarray) -> float:
        """Return the objective with a penalty for the worst violation. A higher merit is better."""
        objective, violations = self.evaluate(settings)
        violation = violations.max(initial=0.0)
        return objective / (1 + 3 * violation) - violation


class _Candidate(NamedTuple):
    """A routing with scaled settings, and their merit."""

    field: _RoutedField
    settings: np.ndarray
    merit: float


def _sample_settings(field: _RoutedField, random: np.random.Generator) -> _Candidate:
    """Return the best of some random settings for a routing. One setting in six is at its upper bound."""
    samples = np.minimum(1.2 * random.random((_SAMPLES if field.size else 1, field.size)), 1)
    merit, index = max((field.compute_merit(settings), index) for index, settings in enumerate(samples))
    return _Candidate(field, samples[index], merit)


def _improve_by_mutation(best: _Candidate, random: np.random.Generator) -> _Candidate:
    """Improve a candidate by a (1+1) evolution strategy, whose step grows on success and shrinks on failure."""
    step = 0.2
    for _ in range(_MUTATIONS):
        settings = np.clip(best.settings + step * random.normal(size=best.field.size), 0, 1)
        merit = best.field.compute_merit(settings)
        if merit > best.merit:
            best = _Candidate(best.field, settings, merit)
            step = min(1.5 * step, 0.3)
        else:
            step = 0.93 * step
    return best


def _improve_by_slsqp(start: _Candidate) -> None:
    """Run SLSQP from a candidate. The candidate's field records the best feasible objective on the way."""
    cache: dict[bytes, tuple[float, np.ndarray]] = {}

    def evaluate(settings: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the objective and the violations, with one network solve for both."""
        key = settings.tobytes()
        if key not in cache:
            cache[key] = start.field.evaluate(settings)
        return cache[key]

    minimize(
        lambda settings: -evaluate(settings)[0] / (abs(start.merit) + 1e-9),
        start.settings,
        method="SLSQP",
        bounds=[(0, 1)] * start.field.size,
        constraints={"type": "ineq", "fun": lambda settings: -evaluate(settings)[1]},
        options={"maxiter": 20, "eps": 1e-5, "ftol": 1e-7},
    )


def search_directly(field: RandomField, seed: int) -> float:
    """Sample every routing and refine the best. Return the highest feasible objective found, or minus infinity."""
    random = np.random.default_rng(seed)
    routings = itertools.product(("", *_list_lines(field.kind)), repeat=len(field.wells))
    candidates = [_sample_settings(_RoutedField(field, lines), random) for lines in routings]
    for candidate in sorted(candidates, key=lambda each: -each.merit)[:_ROUTINGS_REFINED]:
        if candidate.field.size:
            _improve_by_slsqp(_improve_by_mutation(candidate, random))
    return max(candidate.field.best_objective for candidate in candidates)


def false_claim(attrs: dict, found: float) -> str | None:
    """Return the claim of a result that the objective `found` refutes, if there is one."""
    if attrs["status"] == "infeasible" and found > -np.inf:
        return "a plan was found for an infeasible study"
    if "bound" in attrs and found > attrs["bound"] + 1e-3 * abs(attrs["bound"]) + 1e-6:
        return "the bound was beaten"
    if attrs["status"] == "optimal" and found > attrs["objective"] + attrs["gap"] * abs(attrs["objective"]) + 1e-6:
        return "the optimal plan was beaten by more than its gap"
    return None


def check(seed: int) -> tuple[dict, float]:
    """Optimise a seeded field. Return the result's attributes, and the best objective of the direct search."""
    field = random_field(seed)
    try:
        attrs = resopt.optimize(resopt.NetworkStudy(**field.tables)).attrs
    except resopt.SimulationError as error:
        attrs = {"status": "failed", "message": str(error), "objective": np.nan, "seconds": 0.0}
    return attrs, search_directly(field, seed)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("count", type=int, nargs="?", default=300)
    options.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    tally = Counter[str]()
    for seed in range(arguments.first, arguments.first + arguments.count):
        attrs, found = check(seed)
        tally.update([attrs["status"], false_claim(attrs, found) or "no false claim"])
        figures = f"plan {attrs['objective']:.6g}, bound {attrs.get('bound', np.nan):.6g}, direct search {found:.6g}"
        verdict = f"{attrs['status']} in {attrs['seconds']:.1f} s: {false_claim(attrs, found) or attrs['message']}"
        print(f"seed {seed}, {KINDS[seed % len(KINDS)]}: {figures}; {verdict}", flush=True)
    print(dict(tally))
