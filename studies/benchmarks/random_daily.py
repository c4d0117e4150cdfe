"""Daily optimisation against a direct search in the network solver, on seeded small fields that vary widely.

The search here knows nothing of the surrogate. It tries every routing, and accepts whatever `resopt simulate` would
call feasible. No bound, no optimal plan and no verdict of infeasibility may be refuted by what it finds.
"""

import argparse
import itertools
import warnings
from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

import network
import resopt
from resopt.api.wrapper import unwrap
from resopt.problem import FEASIBILITY_TOLERANCE
from resopt.steady_state import evaluate_settings

KINDS = ("stability", "narrow pipes", "separator limits", "low rates", "gas lift", "pumps", "routing")
_WELLS = {"narrow pipes": "AB", "low rates": "AB", "pumps": "AB", "stability": "AB"}
_SAMPLES, _ROUTINGS_REFINED, _MUTATIONS = 16, 3, 70


class Field(NamedTuple):
    """The tables of a daily study, and its wells."""

    kind: str
    tables: dict[str, Any]
    wells: str
    most_lift_gas: float

    @property
    def lines(self) -> str:
        return "12" if self.kind == "routing" else "1"


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _well(random: np.random.Generator, kind: str, name: str, tables: dict[str, list]) -> None:
    is_weak = kind in ("stability", "gas lift", "pumps")
    inflow = {
        "reservoir_pressure": random.uniform(130, 200) if is_weak else random.uniform(180, 280),
        "productivity": _between(random, 0.05, 10) if kind == "low rates" else _between(random, 2, 40),
        "water_cut": random.uniform(0, 0.8),
        "gas_oil_ratio": _between(random, 5, 40) if kind == "pumps" else _between(random, 20, 400),
        "temperature": random.uniform(50, 110),
    }
    tables["wells"].append({"name": name} | inflow)
    bottom = name
    if kind == "pumps":
        top = _between(random, 200, 900)
        pump = {
            "name": name,
            "inlet": name,
            "outlet": (bottom := f"{name} pump"),
            "stages": int(random.integers(40, 160)),
        }
        pump |= {"stage_head": [10, 0, -5 / top**2], "min_rate": 0.3 * top, "max_rate": top}
        tables["pumps"].append(pump | {"frequency": 50, "min_frequency": 35, "max_frequency": 70})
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
    tables["pipes"] += [tubing | ({} if kind == "pumps" else {"lift_gas": 5e3}), spool]
    choke = {"name": name, "inlet": f"{name} head", "outlet": f"{name} tree", "opening": 0.5}
    tables["chokes"].append(choke | {"cv": _between(random, 20, 300)})
    for line in "12" if kind == "routing" else "1":
        valve = {"name": f"{name} to {line}", "inlet": f"{name} tree", "outlet": f"line {line}", "open": line == "1"}
        tables["valves"].append(valve)


def _limits(random: np.random.Generator, kind: str, lift_gas: float) -> list[dict]:
    drawn = {
        "field_water_rate": _between(random, 30, 900),
        "field_liquid_rate": _between(random, 0.5, 40) if kind == "low rates" else _between(random, 80, 2000),
        "separator_gas_rate": _between(random, 1e4, 3e5),
        "separator_water_rate": _between(random, 20, 400),
        "drawdown": _between(random, 8, 90),
        "pipe_velocity": _between(random, 8, 60),
        "field_power": _between(random, 30, 300),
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
        limits.append(
            {"quantity": "field_oil_rate", "min": _between(random, 1, 20) * (1 if kind == "low rates" else 60)}
        )
    return limits + [{"quantity": "field_lift_gas_rate", "max": lift_gas}] * (kind != "pumps")


def random_field(seed: int) -> Field:
    """Return a field of the kind that the seed picks. Fields of one kind share their compiled programs."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    tables: dict[str, Any] = {key: [] for key in ("wells", "pumps", "pipes", "chokes", "valves")}
    wells = _WELLS.get(kind, "ABC")
    for name in wells:
        _well(random, kind, name, tables)
    for line in "12" if kind == "routing" else "1":
        diameter = random.uniform(0.05, 0.1) if kind == "narrow pipes" else random.uniform(0.09, 0.25)
        pipe = {"name": f"line {line}", "inlet": f"line {line}", "outlet": "plant", "diameter": diameter}
        pipe |= {"length": 4000, "rise": random.uniform(5, 95), "ambient_temperature": 4}
        tables["pipes"].append(pipe | {"heat_transfer": random.uniform(0, 10)})
    tables["fluid"] = {"oil_density": f"{random.uniform(22, 42)} API", "gas_gravity": 0.7, "temperature": 80}
    tables["separators"] = [{"name": "plant", "pressure": random.uniform(6, 30)}]
    lift_gas = _between(random, 1e4, 1.5e5)
    controls = [{"quantity": name} for name in ("well_open", "choke_opening", *["valve_open"] * (kind == "routing"))]
    controls.append(
        {"quantity": "pump_frequency"} if kind == "pumps" else {"quantity": "lift_gas_rate", "max": lift_gas}
    )
    study = {
        "network": tables,
        "controls": controls,
        "limits": _limits(random, kind, lift_gas * random.uniform(0.5, 2)),
    }
    if random.random() < 0.3:
        prices = {"oil_price": 400, "water_cost": random.uniform(5, 60)}
        study["economics"] = prices | ({"electricity_price": 0.3} if kind == "pumps" else {"lift_gas_cost": 0.15})
    return Field(kind, study, wells, lift_gas)


class _Routed:
    """A field with each well shut or sent to one line, as a function of two shares for each open well."""

    def __init__(self, field: Field, lines: tuple[str, ...]) -> None:
        tables, chosen = dict(field.tables["network"]), dict(zip(field.wells, lines, strict=True))
        tables["wells"] = [well | {"open": bool(chosen[well["name"]])} for well in tables["wells"]]
        tables["valves"] = [
            each | {"open": each["name"][-1] == (chosen[each["name"][0]] or "1")} for each in tables["valves"]
        ]
        self._study = resopt.NetworkStudy(**field.tables | {"network": tables})
        self._field, self._open = field, np.flatnonzero([bool(line) for line in lines])
        self.size = 2 * len(self._open)
        self.best = -np.inf

    def figures(self, shares: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the objective, and each limit's violation beyond what a feasible plan may have."""
        mesh, (of_chokes, of_lifts) = unwrap(self._study).general_network, np.split(np.clip(shares, 0, 1), 2)
        frequency, opening, lift_gas = map(np.copy, mesh.circuit.settings)
        opening[self._open] = 10 ** (-4 * (1 - of_chokes) ** 1.5)
        if self._field.kind == "pumps":
            frequency[self._open] = 35 + 35 * of_lifts
        else:
            lift_gas[self._open] = self._field.most_lift_gas * of_lifts**2
        with suppress(resopt.SimulationError):
            mesh = mesh.with_settings(network.EquipmentSettings(frequency, opening, lift_gas))
            objective, violations, _ = evaluate_settings(self._study, mesh)
            if violations.max(initial=0.0) <= FEASIBILITY_TOLERANCE:
                self.best = max(self.best, objective)
            return objective, violations - 0.99 * FEASIBILITY_TOLERANCE
        return 0.0, np.ones(len(unwrap(self._study).limits))

    def merit(self, shares: np.ndarray) -> float:
        objective, violations = self.figures(shares)
        violation = violations.max(initial=0.0)
        return objective / (1 + 3 * violation) - violation


def best_by_direct_search(field: Field, seed: int) -> float:
    """Return the greatest objective of any feasible settings found, or minus infinity."""
    random, starts = np.random.default_rng(seed), []
    for lines in itertools.product(("", *field.lines), repeat=len(field.wells)):
        routed = _Routed(field, lines)
        samples = np.minimum(1.2 * random.random((_SAMPLES if routed.size else 1, routed.size)), 1)
        starts.append((*max(((routed.merit(x), number) for number, x in enumerate(samples))), samples, routed))
    for merit, number, samples, routed in sorted(starts, key=lambda each: -each[0])[:_ROUTINGS_REFINED]:
        x, step = samples[number], 0.2
        for _ in range(_MUTATIONS * bool(routed.size)):
            trial = np.clip(x + step * random.normal(size=len(x)), 0, 1)
            is_better = (found := routed.merit(trial)) > merit
            x, merit, step = (trial, found, min(1.5 * step, 0.3)) if is_better else (x, merit, 0.93 * step)
        known: dict[bytes, tuple] = {}

        def figures(x: np.ndarray, routed: _Routed = routed, known: dict = known) -> tuple:
            return known.get(x.tobytes()) or known.setdefault(x.tobytes(), routed.figures(x))

        if routed.size:
            minimize(
                lambda x, merit=merit: -figures(x)[0] / (abs(merit) + 1e-9),
                x,
                method="SLSQP",
                bounds=[(0, 1)] * len(x),
                constraints={"type": "ineq", "fun": lambda x: -figures(x)[1]},
                options={"maxiter": 20, "eps": 1e-5, "ftol": 1e-7},
            )
    return max(routed.best for *_, routed in starts)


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
    """Return the attributes of a seeded field's result, and the direct search's best objective."""
    field = random_field(seed)
    try:
        attrs = resopt.optimize(resopt.NetworkStudy(**field.tables)).attrs
    except resopt.SimulationError as error:
        attrs = {"status": "failed", "message": str(error), "objective": np.nan, "seconds": 0.0}
    return attrs, best_by_direct_search(field, seed)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("count", type=int, nargs="?", default=300)
    options.add_argument("--first", type=int, default=0, help="the first seed")
    given = options.parse_args()
    warnings.simplefilter("ignore")
    tally = Counter[str]()
    for seed in range(given.first, given.first + given.count):
        attrs, found = check(seed)
        tally.update([attrs["status"], false_claim(attrs, found) or "no false claim"])
        figures = f"plan {attrs['objective']:.6g}, bound {attrs.get('bound', np.nan):.6g}, direct search {found:.6g}"
        verdict = f"{attrs['status']} in {attrs['seconds']:.1f} s: {false_claim(attrs, found) or attrs['message']}"
        print(f"seed {seed}, {KINDS[seed % len(KINDS)]}: {figures}; {verdict}", flush=True)
    print(dict(tally))
