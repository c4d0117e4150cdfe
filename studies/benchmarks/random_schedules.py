"""Check exported plans against their replays, on seeded decks that mix what a SCHEDULE section may hold.

Each case has well lists, wildcards, defaulted items, groups, history, late and shut wells by chance, in metric or field
units. Its plan is a random one. The exported schedule is replayed in resopt and, where it is installed, in OPM Flow.
"""

import argparse
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import resopt
from resopt.api.wrapper import unwrap
from resopt.longterm import simulate_plan
from resopt.longterm.export import export_schedule
from resopt.longterm.final_simulation import add_result_attributes, build_plan_result
from resopt.problem import SolverResult

PRODUCERS = ("N-PROD", "S-2", "P3", "P4")
INJECTORS = ("I1", "I2")
_WELL_COLUMNS = {"N-PROD": "6 5", "S-2": "6 1", "P3": "4 3", "P4": "5 4", "I1": "1 1", "I2": "1 5"}
"""The i and j of each well."""
_FIELD_UNITS = {"m": 1 / 0.3048, "bar": 14.503773773, "m3": 6.289810770, "kg/m3": 0.06242796}
"""The size of each metric unit in field units."""
_STEPS = 12
"""The report steps of a deck, history included."""
_RESERVOIR_TEMPLATE = """RUNSPEC\nDIMENS\n 6 5 3 /\nOIL\nWATER\n{units}\nTABDIMS\n/\nWELLDIMS\n 9 9 9 9 6* 9 9 /
START\n 1 JAN 2030 /\nGRID\nDX\n 90*{size} /\nDY\n 90*{size} /\nDZ\n 90*{thickness} /\nTOPS\n 30*{top} /
PORO\n 90*0.22 /\nPERMX\n{permeability} /\nCOPY\n PERMX PERMY /\n PERMX PERMZ /\n/\nMULTIPLY\n PERMZ 0.1 /\n/
PROPS\nSWOF\n 0.2 0 0.9 0\n 0.35 0.04 0.5 0\n 0.5 0.15 0.22 0\n 0.65 0.34 0.06 0\n 0.8 0.6 0 0\n 1 1 0 0 /
DENSITY\n {oil} {water} 1 /\nPVTW\n {pressure} 1.01 {low_compressibility} 0.5 0 /
PVCDO\n {pressure} 1.1 {oil_compressibility} 3 0 /
ROCK\n {pressure} {low_compressibility} /\nSOLUTION\nPRESSURE\n 90*{pressure} /
SWAT\n 90*0.25 /\nSUMMARY\nSCHEDULE\n"""
"""A deck up to its schedule. Water and rock share the low compressibility."""
_LAST_STEP_TEMPLATE = """WELSPECS\n P4 SOUTH 5 4 1* OIL 3* NO /\n/\nCOMPDAT\n P4 2* 1 3 OPEN 2* {diameter} /\n/
WCONPROD\n P4 OPEN RESV 4* 50 /\n/\nWEFAC\n P4 0.9 /\n/\nWPIMULT\n P4 0.9 /\n/
GCONPROD\n FIELD LRAT 3* 9000 /\n NORTH ORAT 9000 /\n/\nGCONINJE\n FIELD WATER RATE 9000 /\n/\nTSTEP\n 1 /\n"""
"""A last step, after every study's end, that lets all decks share their compiled programs."""


def _format_keyword(keyword: str, *records: str) -> str:
    """Return the text of a keyword with a list of records, which a slash closes."""
    return "\n".join([keyword, *(f" {record} /" for record in records), "/\n"])


class _RandomDeck:
    """A writer of the random parts of one deck. The order of the calls decides which deck a seed gives."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random = random
        self.has_field_units = self.draw_boolean(0.5)
        self.diameter = self.format_value(0.2, "m")
        self.history_steps = int(random.integers(1, 5)) if self.draw_boolean(0.4) else 0

    def draw_boolean(self, probability: float) -> bool:
        """Return True with the given probability."""
        return bool(self.random.random() < probability)

    def format_value(self, metric: float, unit: str, power: int = 1) -> str:
        """Return a metric value, whose unit is `unit` to the given power, as text in the deck's units."""
        return f"{metric * (_FIELD_UNITS[unit] ** power if self.has_field_units else 1):.6g}"

    def draw_value(self, low: float, high: float, unit: str) -> str:
        """Draw a value uniformly between two metric bounds, and return it as text in the deck's units."""
        return self.format_value(self.random.uniform(low, high), unit)

    def draw_reservoir(self) -> str:
        """Return the sections before the schedule, with a random permeability in each cell."""
        return _RESERVOIR_TEMPLATE.format(
            units="FIELD" if self.has_field_units else "METRIC",
            size=self.format_value(80, "m"),
            thickness=self.format_value(5, "m"),
            top=self.format_value(1500, "m"),
            permeability="\n".join(f" {value:.4g}" for value in self.random.lognormal(4.6, 0.6, 90)),
            oil=self.format_value(850, "kg/m3"),
            water=self.format_value(1020, "kg/m3"),
            pressure=self.format_value(200, "bar"),
            low_compressibility=self.format_value(4e-5, "bar", -1),
            oil_compressibility=self.format_value(1e-4, "bar", -1),
        )

    def format_wells(self, *names: str) -> str:
        """Return the keywords WELSPECS and COMPDAT that define the named wells."""
        heads = []
        for name in names:
            if name in INJECTORS:
                heads.append(f"'{name}' WATER {_WELL_COLUMNS[name]} 1* WATER")
            else:
                group = "NORTH" if "-" in name else "SOUTH"
                heads.append(f"'{name}' {group} {_WELL_COLUMNS[name]} 1* OIL")
        connections = (f"'{name}' 2* 1 3 OPEN 2* {self.diameter}" for name in names)
        return _format_keyword("WELSPECS", *heads) + _format_keyword("COMPDAT", *connections)

    def draw_production(self, wells: str) -> str:
        """Return a WCONPROD that puts the wells of a pattern on a random BHP, liquid rate or oil rate."""
        bhp = "1*" if self.has_default_bhp and self.draw_boolean(0.4) else self.draw_value(130, 170, "bar")
        rate = self.draw_value(40, 110, "m3")
        items = [f"BHP 5* {self.draw_value(160, 190, 'bar')}", f"LRAT 3* {rate} 1* {bhp}", f"ORAT {rate} 4* {bhp}"]
        return _format_keyword("WCONPROD", f"'{wells}' OPEN {self.random.choice(items)}")

    def draw_injection(self, wells: str) -> str:
        """Return a WCONINJE that puts the wells of a pattern on a random water rate."""
        bhp = "1*" if self.has_default_bhp and self.draw_boolean(0.5) else self.draw_value(260, 330, "bar")
        return _format_keyword("WCONINJE", f"'{wells}' WATER OPEN RATE {self.draw_value(60, 140, 'm3')} 1* {bhp}")

    def draw_history(self) -> str:
        """Return the keywords WCONHIST and WCONINJH of one history step, with random rates."""
        produced = (
            f"'{name}' OPEN LRAT {self.draw_value(30, 50, 'm3')} {self.draw_value(0, 5, 'm3')} 0"
            for name in PRODUCERS[:3]
        )
        return _format_keyword("WCONHIST", *produced) + _format_keyword(
            "WCONINJH", f"'I*' WATER OPEN {self.draw_value(60, 75, 'm3')}"
        )

    def draw_event(self, *, has_late_well: bool) -> str:
        """Return one random keyword that changes the forecast. `has_late_well` says whether P4 exists yet."""
        wells = self.random.choice(["*PROD", "P*", "*", "S-2", "P3", "I1"])
        producers = "*PROD" if wells in ("*", "I1") else wells
        choices = [
            self.draw_production(producers),
            self.draw_injection(self.random.choice(["I*", "*INJ", "I2"])),
            _format_keyword("WELTARG", f"'{producers}' BHP {self.draw_value(150, 185, 'bar')}"),
            _format_keyword(
                "WELOPEN", f"'{self.random.choice(['S-2', 'P3', 'I2'])}' {self.random.choice(['SHUT', 'STOP'])}"
            ),
            _format_keyword("WELOPEN", "'*PROD' OPEN", "'P3' OPEN", "'I*' OPEN"),
            _format_keyword("WELOPEN", "'N-PROD' SHUT 0 0 3"),
            _format_keyword(
                "WLIST", f"'*PROD' {self.random.choice(['ADD', 'DEL'])} '{'P4' if has_late_well else 'P3'}'"
            ),
            _format_keyword("WEFAC", f"'{wells}' {self.random.uniform(0.8, 1):.3f}"),
            _format_keyword("GCONPROD", f"FIELD LRAT 3* {self.draw_value(130, 260, 'm3')} RATE"),
            _format_keyword("GCONINJE", f"FIELD WATER RATE {self.draw_value(130, 260, 'm3')}"),
        ]
        return choices[self.random.integers(len(choices))]

    def draw_schedule(self) -> str:
        """Return the SCHEDULE section: any history, then a forecast with random events and the late well P4."""
        self.has_default_bhp = self.draw_boolean(0.5)
        # The defaults are drawn even if they go unused, which the later draws of a seed depend on.
        default_bhps = f"FBHPDEF\n {self.draw_value(100, 140, 'bar')} {self.draw_value(240, 300, 'bar')} /\n"
        text = default_bhps if self.has_default_bhp else ""
        text += _format_keyword("GRUPTREE", "NORTH FIELD", "SOUTH FIELD", "WATER FIELD")
        text += self.format_wells(*PRODUCERS[:3], *INJECTORS)
        text += _format_keyword("WLIST", "'*PROD' NEW 'N-PROD' 'S-2'", "'*INJ' NEW 'I*'")
        late_well_step = int(self.random.integers(self.history_steps + 1, _STEPS - 1))
        for step in range(_STEPS):
            if step < self.history_steps:
                text += self.draw_history()
            elif step == self.history_steps:
                text += self.draw_production("*PROD") + self.draw_injection("I*")
                # P3 may go on under its last history record.
                p3_control = self.draw_production("P3")
                if not self.history_steps or self.draw_boolean(0.6):
                    text += p3_control
            elif step == late_well_step:
                text += self.format_wells("P4") + self.draw_production("P4")
            elif self.draw_boolean(0.5):
                text += self.draw_event(has_late_well=step > late_well_step)
            text += f"TSTEP\n {self.random.choice([10, 20, 30, 31])} /\n"
        return text


class RandomCase(NamedTuple):
    """A study whose starting plan is a random one, and the step that follows every schedule of its deck."""

    study: resopt.Study
    last_step: str


def _draw_controls(deck: _RandomDeck, periods: int) -> list[dict]:
    """Return the study's table `controls`: N-PROD and some other wells, each with a random quantity and plan."""
    controls = []
    for name in (*PRODUCERS, *INJECTORS):
        if name in INJECTORS:
            kinds = [("injection_rate", 20, 160), ("bhp", 210, 260)]
        else:
            kinds = [("bhp", 150, 205), ("liquid_rate", 0, 120), ("oil_rate", 10, 90)]
        quantity, low, high = kinds[deck.random.integers(len(kinds))]
        control = {"wells": name, "quantity": quantity, "min": low, "max": high}
        # Drawing from below the range puts some values exactly on the lower bound.
        control["start"] = deck.random.uniform(low - 0.1 * (high - low), high, periods).clip(low)
        if quantity != "bhp" and name in PRODUCERS:
            control["bhp_limit"] = 120
        elif quantity != "bhp" and deck.draw_boolean(0.5):
            control["bhp_limit"] = "none"
        if deck.draw_boolean(0.6) or name == "N-PROD":
            controls.append(control)
    return controls


def random_case(seed: int, folder: Path) -> RandomCase:
    """Write a seeded random deck into the folder, and return a study of the deck with a random starting plan."""
    random = np.random.default_rng(seed)
    deck = _RandomDeck(random)
    last_step = _LAST_STEP_TEMPLATE.format(diameter=deck.diameter)
    path = folder / "FIELD.DATA"
    path.write_text(deck.draw_reservoir() + deck.draw_schedule() + last_step)
    model = resopt.read_deck(path)
    periods = int(random.integers(1, 5))
    controls = _draw_controls(deck, periods)
    days = unwrap(model).schedule.lengths[:_STEPS]
    time = {"start": days[: deck.history_steps].sum(), "steps": days[deck.history_steps :], "periods": periods}
    prices = {"oil_price": 400, "water_cost": 30, "injection_cost": 20}
    return RandomCase(resopt.Study(model, units="metric", time=time, controls=controls, economics=prices), last_step)


def _compare_volumes(planned: xr.Dataset, replayed: xr.Dataset, *, by_well: bool) -> float:
    """Return the largest relative difference in a total volume at the plan's end, by well or for the field.

    A difference is relative to the planned volume, or to a fiftieth of the field's liquid if that is larger.
    """
    min_scale = float(planned["field_oil_total"][-1] + planned["field_water_total"][-1]) / 50
    names = [f"{'' if by_well else 'field_'}{fluid}_total" for fluid in ("oil", "water", "injection")]
    pairs = [(planned[name].values[-1], replayed[name].values[len(planned["time"]) - 1]) for name in names]
    return max(float(np.max(np.abs(theirs - ours) / np.maximum(ours, min_scale))) for ours, theirs in pairs)


def differences(seed: int, folder: Path, *, in_flow: bool) -> tuple[float, float]:
    """Export a seeded random plan, replay the exported schedule, and compare the volumes with the plan's.

    Returns:
        The largest relative difference in a well's volume in resopt, and that in a field volume in OPM Flow. The
        second is NaN unless `in_flow` is set.
    """
    study, last_step = random_case(seed, folder)
    data = unwrap(study)
    solver_result = SolverResult(plan=data.problem.start, converged=False, reason="")
    simulation = simulate_plan(data, solver_result)
    schedule = data.problem.apply_plan(solver_result.plan)
    text = export_schedule(data.model, data.study_schedule, schedule, simulation.well_results)
    planned = build_plan_result(data, solver_result, simulation).assign(schedule=text)
    add_result_attributes(planned, data, started=0.0, warnings=(), objective=simulation.objective, max_violation=0.0)
    (folder / "SCHEDULE.INC").write_text(text + last_step)
    model = resopt.read_deck(study.model.source, schedule=folder / "SCHEDULE.INC")
    in_resopt = _compare_volumes(planned, resopt.simulate(study.replace(model=model, controls=None)), by_well=True)
    if not in_flow:
        return in_resopt, np.nan
    comparison = resopt.verify(planned, study, simulator="flow", out=folder / "verification")
    return in_resopt, _compare_volumes(planned, comparison.sel(source="replay"), by_well=False)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("count", type=int, nargs="?", default=100)
    options.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    found = []
    for seed in range(arguments.first, arguments.first + arguments.count):
        with tempfile.TemporaryDirectory() as scratch:
            found.append(differences(seed, Path(scratch), in_flow=bool(shutil.which("flow"))))
        print(f"seed {seed}: {found[-1][0]:.4%} in resopt, {found[-1][1]:.3%} in Flow", flush=True)
    own, flow = np.transpose(found)
    print(f"in resopt, {(own <= 1e-3).sum()} of {len(own)} are within 0.1 %, and the worst is {own.max():.4%}")
    print(f"in Flow, {(flow <= 1e-2).sum()} are within 1 %; median {np.median(flow):.3%}, worst {flow.max():.3%}")
