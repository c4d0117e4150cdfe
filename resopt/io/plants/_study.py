"""A study of separation plants that are joined by swing pipelines."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.polynomial import Polynomial

from resopt._errors import suggestion
from resopt.daily.plants._problem import Bank, Link, Plants
from resopt.io import _units as units
from resopt.io._output import result_file
from resopt.io._table import read_table
from resopt.io.plants._process import loads_of
from resopt.io.plants._rates import PHASES, Months, months_of_result, months_of_rows, plant_number
from resopt.io.plants._schema import Feed, Machines, Pipeline, Plant, PlantSettings
from resopt.io.study._place import Place
from resopt.io.study._section import Section, validate
from resopt.io.study._tabled import Tabled

Row = TypeVar("Row", bound=Section)
_TEXTS = ("name", "plant", "task", "month", "inlet", "outlet", "state", "two_way")


class PlantStudy(Tabled):
    """A validated, immutable study of plants. The keyword arguments are the tables of a study file.

    Raises `InputError` for anything that is wrong.
    """

    _settings: PlantSettings

    def _build(self, given: dict[str, Any], path: Path | None) -> None:
        self._path, self._source, self._inputs = path, str(path or "study"), {path} if path else set()
        self._settings = settings = validate(PlantSettings, given, self._source)
        self._place = place = Place(self._source, settings.units, path.parent if path else Path())
        self._gas_equivalent = ratio = place.positive(settings, "gas_equivalent", units.GAS_RATIO)
        equivalents = {name: size for name, size in units.RATE.sizes.items() if "boe" in name}
        self._gas = replace(
            units.GAS_RATE, sizes={name: size / ratio for name, size in units.GAS_RATE.sizes.items()} | equivalents
        )
        self._units = (units.RATE, units.RATE, self._gas)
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
        phases = list(zip(PHASES, self._units, strict=True))
        ranges = [[here.bounds(row, f"_{phase}_rate", unit, least=0) for phase, unit in phases] for here, row in plants]
        self._plants = Plants(
            names,
            np.array([plant.state for _, plant in plants]),
            np.array(ranges).clip(min=0),
            np.array([here.read(plant, "fixed_cost", units.MONEY, least=0) for here, plant in plants]),
            doses * [here.read(plant, "chemical_price", units.PRICE, price, least=0) for here, plant in plants],
            24 * place.at("economics").read(settings.economics, "electricity_price", units.ENERGY_PRICE, least=0),
            self._banks(names, doses, water),
            self._links(names),
        )
        self._months = self._read_months(names)

    def _rows(self, key: str, kind: type[Row]) -> list[tuple[Place, Row]]:
        given, place = getattr(self._settings, key), self._place
        if isinstance(given, str | os.PathLike):
            self._inputs.add(path := place.file(os.fspath(given)))
            required = [name for name, field in kind.model_fields.items() if field.is_required()]
            rows = [(row.place, row.cells) for row in read_table(path, kind.model_fields, required, _TEXTS)]
        elif isinstance(given, list | tuple):
            rows = [(f"{place.label}: {key}[{number}]", row) for number, row in enumerate(given, 1)]
        else:
            raise place.error(f"{key}: must be the name of a CSV file, or a list of tables")
        return [(replace(place, label=label), validate(kind, row, label)) for label, row in rows]

    def _banks(self, plants: list[str], doses: np.ndarray, water: np.ndarray) -> list[Bank]:
        loads, banks = loads_of(self._place.at("tasks"), self._settings.tasks), dict[tuple, Bank]()
        for here, row in self._rows("equipment", Machines):
            if row.task not in loads:
                raise here.error(f'there is no task "{row.task}"; {suggestion(row.task, loads)}')
            plant, (*crude, chemical, fresh) = plant_number(here, row.plant, plants), loads[row.task]
            of_gas = bool(crude[2]) and not any([*crude[:2], chemical, fresh])
            low, high = here.bounds(row, "_rate", self._gas if of_gas else units.RATE, least=0)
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
        settings, place = self._settings, self._place
        if (settings.rates is None) == (settings.rates_from is None):
            raise place.error("needs either rates or rates_from; give one of the two")
        if settings.rates_from is None:
            months = months_of_rows(place.at("rates"), self._rows("rates", Feed), plants, self._units)
        else:
            self._inputs.add(result_file(place.file(settings.rates_from.result)))
            months = months_of_result(place.at("rates_from"), settings.rates_from, plants, self._gas_equivalent)
        if settings.operating_time is not None:
            months.days[:] = place.positive(settings, "operating_time", units.TIME)
            if months.days.max(initial=0) > 366:
                raise place.error(f'operating_time is {months.days[0]:g} days; add its unit, like "720 h"')
        chosen = place.at("months").select(settings.months or ["*"], months.names, "month")
        return Months([months.names[index] for index in chosen], months.rates[chosen], months.days[chosen])

    def __repr__(self) -> str:
        plants = self._plants
        sizes = f"{len(plants.names)} plants, {len(plants.links)} pipelines, {len(self._months.names)} months"
        return f"<PlantStudy {self._settings.title or self._source!r}: {sizes}>"
