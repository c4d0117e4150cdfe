"""Exported plans against their replays, on seeded decks and studies that mix what a SCHEDULE section may hold.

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
_PLACES = {"N-PROD": "6 5", "S-2": "6 1", "P3": "4 3", "P4": "5 4", "I1": "1 1", "I2": "1 5"}
_FIELD_UNITS = {"m": 1 / 0.3048, "bar": 14.503773773, "m3": 6.289810770, "kg/m3": 0.06242796}
_STEPS = 12
_RESERVOIR = """RUNSPEC\nDIMENS\n 6 5 3 /\nOIL\nWATER\n{units}\nTABDIMS\n/\nWELLDIMS\n 9 9 9 9 6* 9 9 /
START\n 1 JAN 2030 /\nGRID\nDX\n 90*{size} /\nDY\n 90*{size} /\nDZ\n 90*{thickness} /\nTOPS\n 30*{top} /
PORO\n 90*0.22 /\nPERMX\n{permeability} /\nCOPY\n PERMX PERMY /\n PERMX PERMZ /\n/\nMULTIPLY\n PERMZ 0.1 /\n/
PROPS\nSWOF\n 0.2 0 0.9 0\n 0.35 0.04 0.5 0\n 0.5 0.15 0.22 0\n 0.65 0.34 0.06 0\n 0.8 0.6 0 0\n 1 1 0 0 /
DENSITY\n {oil} {water} 1 /\nPVTW\n {pressure} 1.01 {slight} 0.5 0 /\nPVCDO\n {pressure} 1.1 {greater} 3 0 /
ROCK\n {pressure} {slight} /\nSOLUTION\nPRESSURE\n 90*{pressure} /\nSWAT\n 90*0.25 /\nSUMMARY\nSCHEDULE\n"""
_EVERY_CONTROL = """WELSPECS\n P4 SOUTH 5 4 1* OIL 3* NO /\n/\nCOMPDAT\n P4 2* 1 3 OPEN 2* {diameter} /\n/
WCONPROD\n P4 OPEN RESV 4* 50 /\n/\nWEFAC\n P4 0.9 /\n/\nWPIMULT\n P4 0.9 /\n/
GCONPROD\n FIELD LRAT 3* 9000 /\n NORTH ORAT 9000 /\n/\nGCONINJE\n FIELD WATER RATE 9000 /\n/\nTSTEP\n 1 /\n"""
"""A last step, after every study's end, that lets all decks share their compiled programs."""


def _records(keyword: str, *records: str) -> str:
    return "\n".join([keyword, *(f" {record} /" for record in records), "/\n"])


class _Deck:
    """A deck that is being drawn."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random = random
        self.is_field = self.chance(0.5)
        self.diameter = self.value(0.2, "m")
        self.history_steps = int(random.integers(1, 5)) if self.chance(0.4) else 0

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def value(self, metric: float, unit: str, power: int = 1) -> str:
        return f"{metric * (_FIELD_UNITS[unit] ** power if self.is_field else 1):.6g}"

    def drawn(self, low: float, high: float, unit: str) -> str:
        return self.value(self.random.uniform(low, high), unit)

    def reservoir(self) -> str:
        return _RESERVOIR.format(
            units="FIELD" if self.is_field else "METRIC",
            size=self.value(80, "m"),
            thickness=self.value(5, "m"),
            top=self.value(1500, "m"),
            permeability="\n".join(f" {value:.4g}" for value in self.random.lognormal(4.6, 0.6, 90)),
            oil=self.value(850, "kg/m3"),
            water=self.value(1020, "kg/m3"),
            pressure=self.value(200, "bar"),
            slight=self.value(4e-5, "bar", -1),
            greater=self.value(1e-4, "bar", -1),
        )

    def wells(self, *names: str) -> str:
        groups = {name: "WATER" if name in INJECTORS else "NORTH" if "-" in name else "SOUTH" for name in names}
        heads = (f"'{n}' {groups[n]} {_PLACES[n]} 1* {'WATER' if n in INJECTORS else 'OIL'}" for n in names)
        connections = (f"'{name}' 2* 1 3 OPEN 2* {self.diameter}" for name in names)
        return _records("WELSPECS", *heads) + _records("COMPDAT", *connections)

    def producing(self, wells: str) -> str:
        bhp = "1*" if self.has_default_bhp and self.chance(0.4) else self.drawn(130, 170, "bar")
        rate = self.drawn(40, 110, "m3")
        items = [f"BHP 5* {self.drawn(160, 190, 'bar')}", f"LRAT 3* {rate} 1* {bhp}", f"ORAT {rate} 4* {bhp}"]
        return _records("WCONPROD", f"'{wells}' OPEN {self.random.choice(items)}")

    def injecting(self, wells: str) -> str:
        bhp = "1*" if self.has_default_bhp and self.chance(0.5) else self.drawn(260, 330, "bar")
        return _records("WCONINJE", f"'{wells}' WATER OPEN RATE {self.drawn(60, 140, 'm3')} 1* {bhp}")

    def history(self) -> str:
        produced = (
            f"'{name}' OPEN LRAT {self.drawn(30, 50, 'm3')} {self.drawn(0, 5, 'm3')} 0" for name in PRODUCERS[:3]
        )
        return _records("WCONHIST", *produced) + _records("WCONINJH", f"'I*' WATER OPEN {self.drawn(60, 75, 'm3')}")

    def event(self, *, has_late_well: bool) -> str:
        """Return one change in the forecast."""
        wells = self.random.choice(["*PROD", "P*", "*", "S-2", "P3", "I1"])
        producers = "*PROD" if wells in ("*", "I1") else wells
        choices = [
            self.producing(producers),
            self.injecting(self.random.choice(["I*", "*INJ", "I2"])),
            _records("WELTARG", f"'{producers}' BHP {self.drawn(150, 185, 'bar')}"),
            _records("WELOPEN", f"'{self.random.choice(['S-2', 'P3', 'I2'])}' {self.random.choice(['SHUT', 'STOP'])}"),
            _records("WELOPEN", "'*PROD' OPEN", "'P3' OPEN", "'I*' OPEN"),
            _records("WELOPEN", "'N-PROD' SHUT 0 0 3"),
            _records("WLIST", f"'*PROD' {self.random.choice(['ADD', 'DEL'])} '{'P4' if has_late_well else 'P3'}'"),
            _records("WEFAC", f"'{wells}' {self.random.uniform(0.8, 1):.3f}"),
            _records("GCONPROD", f"FIELD LRAT 3* {self.drawn(130, 260, 'm3')} RATE"),
            _records("GCONINJE", f"FIELD WATER RATE {self.drawn(130, 260, 'm3')}"),
        ]
        return choices[self.random.integers(len(choices))]

    def schedule(self) -> str:
        self.has_default_bhp = self.chance(0.5)
        text = f"FBHPDEF\n {self.drawn(100, 140, 'bar')} {self.drawn(240, 300, 'bar')} /\n" * self.has_default_bhp
        text += _records("GRUPTREE", "NORTH FIELD", "SOUTH FIELD", "WATER FIELD")
        text += self.wells(*PRODUCERS[:3], *INJECTORS)
        text += _records("WLIST", "'*PROD' NEW 'N-PROD' 'S-2'", "'*INJ' NEW 'I*'")
        late = int(self.random.integers(self.history_steps + 1, _STEPS - 1))
        for step in range(_STEPS):
            if step < self.history_steps:
                text += self.history()
            elif step == self.history_steps:
                text += self.producing("*PROD") + self.injecting("I*")
                # P3 may go on under its last history record.
                text += self.producing("P3") * (not self.history_steps or self.chance(0.6))
            elif step == late:
                text += self.wells("P4") + self.producing("P4")
            elif self.chance(0.5):
                text += self.event(has_late_well=step > late)
            text += f"TSTEP\n {self.random.choice([10, 20, 30, 31])} /\n"
        return text


class Case(NamedTuple):
    """A study whose starting plan is a random one, and the step that follows every schedule of its deck."""

    study: resopt.Study
    last_step: str


def random_case(seed: int, folder: Path) -> Case:
    """Write a deck into the folder, and return a study of it."""
    random = np.random.default_rng(seed)
    deck = _Deck(random)
    last_step = _EVERY_CONTROL.format(diameter=deck.diameter)
    (path := folder / "FIELD.DATA").write_text(deck.reservoir() + deck.schedule() + last_step)
    model, periods = resopt.read_deck(path), int(random.integers(1, 5))
    controls = []
    for name in (*PRODUCERS, *INJECTORS):
        kinds = [("injection_rate", 20, 160), ("bhp", 210, 260)] if name in INJECTORS else [("bhp", 150, 205)]
        kinds += [("liquid_rate", 0, 120), ("oil_rate", 10, 90)] * (name in PRODUCERS)
        quantity, low, high = kinds[random.integers(len(kinds))]
        control = {"wells": name, "quantity": quantity, "min": low, "max": high}
        control["start"] = random.uniform(low - 0.1 * (high - low), high, periods).clip(low)
        if quantity != "bhp" and name in PRODUCERS:
            control["bhp_limit"] = 120
        elif quantity != "bhp" and deck.chance(0.5):
            control["bhp_limit"] = "none"
        controls += [control] * (deck.chance(0.6) or name == "N-PROD")
    days, first = unwrap(model).schedule.lengths[:_STEPS], deck.history_steps
    time = {"start": days[:first].sum(), "steps": days[first:], "periods": periods}
    prices = {"oil_price": 400, "water_cost": 30, "injection_cost": 20}
    return Case(resopt.Study(model, units="metric", time=time, controls=controls, economics=prices), last_step)


def _difference(planned: xr.Dataset, replayed: xr.Dataset, *, by_well: bool) -> float:
    """Return the greatest difference in a volume at the end, beside that volume or a fiftieth of the field's liquid."""
    least = float(planned["field_oil_total"][-1] + planned["field_water_total"][-1]) / 50
    names = [f"{'' if by_well else 'field_'}{fluid}_total" for fluid in ("oil", "water", "injection")]
    pairs = [(planned[name].values[-1], replayed[name].values[len(planned["time"]) - 1]) for name in names]
    return max(float(np.max(np.abs(theirs - ours) / np.maximum(ours, least))) for ours, theirs in pairs)


def differences(seed: int, folder: Path, *, in_flow: bool) -> tuple[float, float]:
    """Return how far the wells' volumes are from the plan's in resopt, and the field's in OPM Flow."""
    study, last_step = random_case(seed, folder)
    answer = SolverResult(unwrap(study).problem.start, False, "")
    replayed = simulate_plan(study, answer)
    text = export_schedule(
        study.model, unwrap(study).study_schedule, unwrap(study).problem.apply_plan(answer.plan), replayed.well_results
    )
    figures = {"objective": replayed.objective, "max_violation": 0.0}
    planned = add_result_attributes(
        build_plan_result(study, answer, replayed).assign(schedule=text), study, 0.0, (), **figures
    )
    (folder / "SCHEDULE.INC").write_text(text + last_step)
    model = resopt.read_deck(study.model.source, schedule=folder / "SCHEDULE.INC")
    own = _difference(planned, resopt.simulate(study.replace(model=model, controls=None)), by_well=True)
    if not in_flow:
        return own, np.nan
    comparison = resopt.verify(planned, study, simulator="flow", out=folder / "verification")
    return own, _difference(planned, comparison.sel(source="replay"), by_well=False)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("count", type=int, nargs="?", default=100)
    options.add_argument("--first", type=int, default=0, help="the first seed")
    given = options.parse_args()
    warnings.simplefilter("ignore")
    found = []
    for seed in range(given.first, given.first + given.count):
        with tempfile.TemporaryDirectory() as scratch:
            found.append(differences(seed, Path(scratch), in_flow=bool(shutil.which("flow"))))
        print(f"seed {seed}: {found[-1][0]:.4%} in resopt, {found[-1][1]:.3%} in Flow", flush=True)
    own, flow = np.transpose(found)
    print(f"in resopt, {(own <= 1e-3).sum()} of {len(own)} are within 0.1 %, and the worst is {own.max():.4%}")
    print(f"in Flow, {(flow <= 1e-2).sum()} are within 1 %; median {np.median(flow):.3%}, worst {flow.max():.3%}")
