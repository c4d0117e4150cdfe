"""Writes this example's tables from those of Liu, Alhasan and Papageorgiou (2016), and from our assumptions."""

import csv
from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial

PLANTS = [f"GOSP{number}" for number in range(1, 20)]
# Table 1.
WATER = [150, 150, 165, 150, 375, 300, 300, 165, 165, 375, 375, *[165] * 8]
FIXED = [24, 26, 39, 24, 16, 19, 19, 31, 40, 40, 58, 30, 46, 35, 49, 19, 55, 55, 55]
# Table 2: the plants whose injection pumps take 75 kbd, and their numbers.
LARGE_INJECTION = {1: 2, 2: 2, 4: 2, 5: 5, 6: 4, 7: 4, 10: 5}
# Table 4, and the two pipelines that the text says are unused.
PIPELINES = "1-6 2-5 3-12 7>6 8-10 9-8 9-10 9-11 10-3 11-10 11-12 13-11 13-14 15-14 15-17 16>3 18-17 18-19 4-5 16>14"
# Table 5.
JANUARY = [
    [110, 92, 170, 156, 113, 205, 15, 143, 144, 174, 196, 216, 205, 248, 266, 15, 233, 236, 270],
    [63, 70, 46, 67, 54, 127, 0, 53, 112, 126, 87, 99, 103, 142, 42, 0, 58, 49, 37],
    [10.4, 8.7, 16.1, 14.8, 10.7, 19.4, 1.4, 13.6, 13.6, 16.5, 18.6, 20.5, 19.4, 23.5, 25.2, 1.4, 22.1, 22.4, 25.6],
]
# Table 6: one machine's kboe/d and kW. The compressors' rates, which it rounds, are from table 5.
POINTS = {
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


def write(name: str, header: str, rows: list[list]) -> None:
    with Path(__file__).with_name(name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *rows])


def machines(number: int) -> list[list]:
    curves = {name: Polynomial.fit(list(own), list(own.values()), 2) for name, own in POINTS.items()}
    oil = ("booster pump", 2, 48, 160, curves["booster"] * (428 / 520 if number == 10 else 1))
    oil = ("booster pump", 1, 63, 210, curves["large booster"]) if number in (1, 2, 4) else oil
    oil = (
        ("shipper pump", 2, 60, 200, curves["large booster"] * 1035 / curves["large booster"](159))
        if number > 16
        else oil
    )
    large = (LARGE_INJECTION.get(number), 22.5, 75, curves["injection" if number == 10 else "large injection"])
    banks = {
        "charging": ("charge pump", 2, 63, 210, curves["charge"]),
        "oil export": oil,
        "water injection": (
            "injection pump",
            *(large if number in LARGE_INJECTION else (3, 16.5, 55, curves["injection"])),
        ),
        "low-pressure compression": ("LP compressor", 1, 0.6, 6.9, curves["low"]),
        "high-pressure compression": ("HP compressor", 2, 6, 15, curves["high"]),
    }
    return [
        [
            PLANTS[number - 1],
            task,
            name,
            count,
            low,
            high,
            *(f"{power:.0f}" for power in curve(np.linspace(low, high, 3))),
        ]
        for task, (name, count, low, high, curve) in banks.items()
    ]


if __name__ == "__main__":
    write(
        "plants.csv",
        "name,state,max_oil_rate (kbd),max_water_rate (kbd),max_gas_rate (kboe/d),"
        "fixed_cost (thousand),fresh_water (kbd),chemical_dose (ppm)",
        [
            [name, "shut" if name in ("GOSP7", "GOSP16") else "free", 330, *own[:1], 30, own[1], 5, 20]
            for name, *own in zip(PLANTS, WATER, FIXED, strict=True)
        ],
    )
    write(
        "pipelines.csv",
        "inlet,outlet,min_rate (kboe/d),max_rate (kboe/d),two_way",
        [
            [*(f"GOSP{n}" for n in pair.replace(">", "-").split("-")), 5, 100, "no" if ">" in pair else "yes"]
            for pair in PIPELINES.split()
        ],
    )
    write(
        "equipment.csv",
        "plant,task,name,count,min_rate (kboe/d),max_rate (kboe/d),"
        "power_at_min (kW),power_at_middle (kW),power_at_max (kW)",
        [row for number in range(1, 20) for row in machines(number)],
    )
    factors = np.vstack([np.ones(19), np.random.default_rng(19).uniform(0.88, 1.12, (11, 19))])
    write(
        "rates.csv",
        "month,plant,oil_rate (kbd),water_rate (kbd),gas_rate (kboe/d)",
        [
            [month, plant, *(f"{round(rate, 1):g}" for rate in rates)]
            for month, own in zip(MONTHS.split(), factors, strict=True)
            for plant, rates in zip(PLANTS, (JANUARY * own).T, strict=True)
        ],
    )
