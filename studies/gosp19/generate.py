"""Write this example's tables from those of Liu, Alhasan and Papageorgiou (2016), and from our assumptions."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

PLANTS = [f"GOSP{number}" for number in range(1, 20)]
# Table 1: each plant's water capacity in kbd, and its fixed cost in thousands.
MAX_WATER_RATES = [150, 150, 165, 150, 375, 300, 300, 165, 165, 375, 375, *[165] * 8]
FIXED_COSTS = [24, 26, 39, 24, 16, 19, 19, 31, 40, 40, 58, 30, 46, 35, 49, 19, 55, 55, 55]
# Table 2: the plants whose injection pumps take 75 kbd, and the number of pumps in each.
LARGE_INJECTION = {1: 2, 2: 2, 4: 2, 5: 5, 6: 4, 7: 4, 10: 5}
# Table 4, and the two pipelines that the text says are unused. The sign ">" marks a one-way pipeline.
PIPELINES = "1-6 2-5 3-12 7>6 8-10 9-8 9-10 9-11 10-3 11-10 11-12 13-11 13-14 15-14 15-17 16>3 18-17 18-19 4-5 16>14"
# Table 5: each plant's oil and water in kbd, and its gas in kboe/d.
JANUARY_RATES = [
    [110, 92, 170, 156, 113, 205, 15, 143, 144, 174, 196, 216, 205, 248, 266, 15, 233, 236, 270],
    [63, 70, 46, 67, 54, 127, 0, 53, 112, 126, 87, 99, 103, 142, 42, 0, 58, 49, 37],
    [10.4, 8.7, 16.1, 14.8, 10.7, 19.4, 1.4, 13.6, 13.6, 16.5, 18.6, 20.5, 19.4, 23.5, 25.2, 1.4, 22.1, 22.4, 25.6],
]
# Table 6: one machine's kboe/d and kW. The compressors' rates, which it rounds, are from table 5.
POWER_POINTS = {
    "charge": {
        98: 269,
        101: 273,
        161: 363,
        162: 364,
        170: 375,
        173: 380,
        177: 387,
        190: 407,
        194: 415,
        203: 429,
        210: 439,
    },
    "large booster": {71: 675, 80: 688, 156: 801},
    "booster": {126: 481, 135: 492, 150: 509, 153: 513, 157: 518, 159: 520},
    "large injection": {50: 3742, 59: 3977, 72: 4359, 75: 4448},
    "injection": {29: 1674, 38: 1870, 39: 1892, 40: 1916, 42: 1964, 43: 1988, 47: 2066, 52: 2158, 53: 2187, 70: 2532},
    "low": {0.67: 134, 0.74: 138, 1.27: 167, 1.41: 175, 1.44: 176, 1.48: 178, 1.5: 180, 2.38: 225, 3.0: 255},
    "high": {6.7: 3431, 7.4: 3837, 11.9: 4897, 12.7: 4933, 14.1: 4737, 14.4: 4699, 14.8: 4649, 15.0: 4622},
}
MONTHS = "January February March April May June July August September October November December"


POWER_CURVES = {name: Polynomial.fit(list(points), list(points.values()), 2) for name, points in POWER_POINTS.items()}
"""A parabola through each type of machine's points: the power in kW as a function of the rate in kboe/d."""


class Machines(NamedTuple):
    """The identical machines that do one task in a plant, with the rates in kboe/d and the power in kW of one."""

    name: str
    count: int
    min_rate: float
    max_rate: float
    power_curve: Polynomial


def write_csv(name: str, header: str, rows: list[list]) -> None:
    """Write a CSV file beside this script. `header` holds the columns' names, separated by commas."""
    with Path(__file__).with_name(name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *rows])


def choose_oil_pumps(plant_number: int) -> Machines:
    """Return a plant's oil export pumps. A type with one known point has a similar type's curve, scaled to fit."""
    large_booster = POWER_CURVES["large booster"]
    if plant_number > 16:
        return Machines("shipper pump", 2, 60, 200, large_booster * 1035 / large_booster(159))
    if plant_number in (1, 2, 4):
        return Machines("booster pump", 1, 63, 210, large_booster)
    scale = 428 / 520 if plant_number == 10 else 1
    return Machines("booster pump", 2, 48, 160, POWER_CURVES["booster"] * scale)


def choose_injection_pumps(plant_number: int) -> Machines:
    """Return a plant's water injection pumps."""
    if plant_number not in LARGE_INJECTION:
        return Machines("injection pump", 3, 16.5, 55, POWER_CURVES["injection"])
    curve = POWER_CURVES["injection" if plant_number == 10 else "large injection"]
    return Machines("injection pump", LARGE_INJECTION[plant_number], 22.5, 75, curve)


def list_equipment(plant_number: int) -> list[list]:
    """Return a plant's rows of equipment.csv, one for each task. Plants are numbered from one."""
    tasks = {
        "charging": Machines("charge pump", 2, 63, 210, POWER_CURVES["charge"]),
        "oil export": choose_oil_pumps(plant_number),
        "water injection": choose_injection_pumps(plant_number),
        "low-pressure compression": Machines("LP compressor", 1, 0.6, 6.9, POWER_CURVES["low"]),
        "high-pressure compression": Machines("HP compressor", 2, 6, 15, POWER_CURVES["high"]),
    }
    rows = []
    for task, (name, count, min_rate, max_rate, power_curve) in tasks.items():
        powers = (f"{power:.0f}" for power in power_curve(np.linspace(min_rate, max_rate, 3)))
        rows.append([PLANTS[plant_number - 1], task, name, count, min_rate, max_rate, *powers])
    return rows


if __name__ == "__main__":
    write_csv(
        "plants.csv",
        "name,state,max_oil_rate (kbd),max_water_rate (kbd),max_gas_rate (kboe/d),"
        "fixed_cost (thousand),fresh_water (kbd),chemical_dose (ppm)",
        [
            [name, "shut" if name in ("GOSP7", "GOSP16") else "free", 330, max_water_rate, 30, fixed_cost, 5, 20]
            for name, max_water_rate, fixed_cost in zip(PLANTS, MAX_WATER_RATES, FIXED_COSTS, strict=True)
        ],
    )
    write_csv(
        "pipelines.csv",
        "inlet,outlet,min_rate (kboe/d),max_rate (kboe/d),two_way",
        [
            [*(f"GOSP{n}" for n in pair.replace(">", "-").split("-")), 5, 100, "no" if ">" in pair else "yes"]
            for pair in PIPELINES.split()
        ],
    )
    write_csv(
        "equipment.csv",
        "plant,task,name,count,min_rate (kboe/d),max_rate (kboe/d),"
        "power_at_min (kW),power_at_middle (kW),power_at_max (kW)",
        [row for number in range(1, 20) for row in list_equipment(number)],
    )
    factors = np.vstack([np.ones(19), np.random.default_rng(19).uniform(0.88, 1.12, (11, 19))])
    write_csv(
        "rates.csv",
        "month,plant,oil_rate (kbd),water_rate (kbd),gas_rate (kboe/d)",
        [
            [month, plant, *(f"{round(rate, 1):g}" for rate in rates)]
            for month, month_factors in zip(MONTHS.split(), factors, strict=True)
            for plant, rates in zip(PLANTS, (JANUARY_RATES * month_factors).T, strict=True)
        ],
    )
