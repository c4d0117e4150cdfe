"""A study of separation plants that are joined by swing pipelines."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.polynomial import Polynomial

from resopt.core import units
from resopt.core.csv_tables import read_table
from resopt.core.errors import suggestion
from resopt.problem import Bank, Link, Plants
from resopt.results import result_file
from resopt.schema import Feed, Machines, Pipeline, Place, Plant, PlantSettings, Section, validate
from resopt.study.plant_process import loads_of
from resopt.study.plant_rates import PHASES, Months, months_of_result, months_of_rows, plant_number

Row = TypeVar("Row", bound=Section)
_TEXTS = ("name", "plant", "task", "month", "inlet", "outlet", "state", "two_way")


class PlantStudyData:
    """A validated, immutable study of plants. The keyword arguments are the tables of a study file.

    Raises `InputError` for anything that is wrong.
    """

    settings: PlantSettings

    def __init__(self, given: dict[str, Any], path: Path | None) -> None:
        self.path, self.source, self.inputs = path, str(path or "study"), {path} if path else set()
        self.settings = settings = validate(PlantSettings, given, self.source)
        self.place = place = Place(self.source, settings.units, path.parent if path else Path())
        self.gas_equivalent = ratio = place.positive(settings, "gas_equivalent", units.GAS_RATIO)
        equivalents = {name: size for name, size in units.RATE.sizes.items() if "boe" in name}
        self.gas_rate_unit = replace(
            units.GAS_RATE, sizes={name: size / ratio for name, size in units.GAS_RATE.sizes.items()} | equivalents
        )
        self.rate_units = (units.RATE, units.RATE, self.gas_rate_unit)
        plants = self._rows("plants", Plant)
        names = [plant.name for _, plant in plants]
        if not names:
            raise place.error("plants: there are none; add some")
        for index, (here, plant) in enumerate(plants):
            if plant.name in names[:index]:
                raise here.error(f'there are two plants "{plant.name}"; rename one')
        price = place.at("economics").read(settings.economics, "chemical_price", units.PRICE, least=0)
        doses = np.array([here.fraction(plant, "chemical_dose") for here, plant in plants])
        water = np.array([here.read(plant, "fresh_water", units.RATE, least=0) for here, plant in plants])
        phases = list(zip(PHASES, self.rate_units, strict=True))
        ranges = [[here.bounds(row, f"_{phase}_rate", unit, least=0) for phase, unit in phases] for here, row in plants]
        self.plants = Plants(
            names,
            np.array([plant.state for _, plant in plants]),
            np.array(ranges).clip(min=0),
            np.array([here.read(plant, "fixed_cost", units.MONEY, least=0) for here, plant in plants]),
            doses * [here.read(plant, "chemical_price", units.PRICE, price, least=0) for here, plant in plants],
            24 * place.at("economics").read(settings.economics, "electricity_price", units.ENERGY_PRICE, least=0),
            self._banks(names, doses, water),
            self._links(names),
        )
        self.months = self._read_months(names)

    def _rows(self, key: str, kind: type[Row]) -> list[tuple[Place, Row]]:
        given, place = getattr(self.settings, key), self.place
        if isinstance(given, str | os.PathLike):
            self.inputs.add(path := place.file(os.fspath(given)))
            required = [name for name, field in kind.model_fields.items() if field.is_required()]
            rows = [(row.place, row.cells) for row in read_table(path, kind.model_fields, required, _TEXTS)]
        elif isinstance(given, list | tuple):
            rows = [(f"{place.label}: {key}[{number}]", row) for number, row in enumerate(given, 1)]
        else:
            raise place.error(f"{key}: must be the name of a CSV file, or a list of tables")
        return [(replace(place, label=label), validate(kind, row, label)) for label, row in rows]

    def _banks(self, plants: list[str], doses: np.ndarray, water: np.ndarray) -> list[Bank]:
        loads, banks = loads_of(self.place.at("tasks"), self.settings.tasks), dict[tuple, Bank]()
        for here, row in self._rows("equipment", Machines):
            if row.task not in loads:
                raise here.error(f'there is no task "{row.task}"; {suggestion(row.task, loads)}')
            plant, (*crude, chemical, fresh) = plant_number(here, row.plant, plants), loads[row.task]
            of_gas = bool(crude[2]) and not any([*crude[:2], chemical, fresh])
            low, high = here.bounds(row, "_rate", self.gas_rate_unit if of_gas else units.RATE, least=0)
            ends = [here.read(row, f"power_at_{end}", units.POWER, least=0) for end in ("min", "max")]
            if low == high:
                raise here.error("min_rate and max_rate are the same; give a range")
            middle = here.read(row, "power_at_middle", units.POWER, float(np.mean(ends)), least=0)
            curve = Polynomial.fit([low, (low + high) / 2, high], [ends[0], middle, ends[1]], 2).convert()
            if curve(np.linspace(low, high, 50)).min() < -1e-6:
                raise here.error("the parabola through its three powers falls below zero; correct them")
            load = np.r_[crude + chemical * doses[plant] * np.array([1, 1, 0]), fresh * water[plant]]
            power = np.pad(curve.coef, (0, 3 - len(curve.coef)))
            bank = Bank(plant, row.task, row.name or row.task, row.count, low, high, power, load, of_gas)
            if banks.setdefault((plant, bank.name), bank) is not bank:
                raise here.error(f'plant "{row.plant}" has "{bank.name}" already; give each row its own name')
        return [bank for bank in banks.values() if bank.count]

    def _links(self, plants: list[str]) -> list[Link]:
        links: dict[frozenset, Link] = {}
        for here, row in self._rows("pipelines", Pipeline):
            inlet, outlet = (plant_number(here, name, plants) for name in (row.inlet, row.outlet))
            link = Link(inlet, outlet, *here.bounds(row, "_rate", units.RATE, least=0), row.two_way)
            if inlet == outlet or links.setdefault(frozenset((inlet, outlet)), link) is not link:
                raise here.error("must join two plants that no other pipeline joins; remove it, or write two_way")
        return list(links.values())

    def _read_months(self, plants: list[str]) -> Months:
        settings, place = self.settings, self.place
        if (settings.rates is None) == (settings.rates_from is None):
            raise place.error("needs either rates or rates_from; give one of the two")
        if settings.rates_from is None:
            months = months_of_rows(place.at("rates"), self._rows("rates", Feed), plants, self.rate_units)
        else:
            self.inputs.add(result_file(place.file(settings.rates_from.result)))
            months = months_of_result(place.at("rates_from"), settings.rates_from, plants, self.gas_equivalent)
        if settings.operating_time is not None:
            months.days[:] = place.positive(settings, "operating_time", units.TIME)
            if months.days.max(initial=0) > 366:
                raise place.error(f'operating_time is {months.days[0]:g} days; add its unit, like "720 h"')
        chosen = place.at("months").select(settings.months or ["*"], months.names, "month")
        return Months([months.names[index] for index in chosen], months.rates[chosen], months.days[chosen])

    @property
    def tables(self) -> dict[str, Any]:
        """A copy of the tables that were given."""
        return self.settings.model_dump(exclude_unset=True)

    def __repr__(self) -> str:
        plants = self.plants
        sizes = f"{len(plants.names)} plants, {len(plants.links)} pipelines, {len(self.months.names)} months"
        return f"<PlantStudy {self.settings.title or self.source!r}: {sizes}>"


def build_plant_study(tables: dict[str, Any], path: Path | None) -> PlantStudyData:
    """Validate the tables of a study, whose files are found from the folder of `path`."""
    return PlantStudyData(tables, path)
