"""Seeded fields for daily studies, all of one shape so that they share compiled programs."""

import itertools

import numpy as np

import resopt

WELLS, LINES = ("A1", "A2", "B1", "B2"), "12"
FLUID = {"oil_density": "32 API", "gas_gravity": 0.7, "temperature": 80}


def network(seed, routing=("1", "2", "1", "2"), lift_gas=(1e4,) * 4, openings=(0.5,) * 4):
    """Two clusters of two wells, each with two lines to one plant. A well whose routing is empty is shut."""
    random, tables = np.random.default_rng(seed), {key: [] for key in ("wells", "pipes", "chokes", "valves")}
    for well, lines, gas, opening in zip(WELLS, routing, lift_gas, openings, strict=True):
        pressure, index, cut, ratio = random.uniform([170, 4, 0.1, 60], [210, 12, 0.6, 200])
        inflow = {"reservoir_pressure": pressure, "productivity": index, "water_cut": cut, "gas_oil_ratio": ratio}
        tables["wells"].append({"name": well, "open": bool(lines)} | inflow)
        tubing = {"length": 1500, "rise": 1500, "diameter": 0.076, "lift_gas": gas}
        tables["pipes"].append({"name": f"{well} tubing", "inlet": well, "outlet": f"{well} head"} | tubing)
        choke = {"name": f"{well} choke", "inlet": f"{well} head", "outlet": f"{well} tree"}
        tables["chokes"].append(choke | {"cv": 60, "opening": opening})
        for line in LINES:
            valve = {"name": f"{well} to {line}", "inlet": f"{well} tree", "outlet": well[0] + " line " + line}
            tables["valves"].append(valve | {"open": line in (lines or "1")})
    for cluster, line in itertools.product("AB", LINES):
        name = f"{cluster} line {line}"
        diameter = random.uniform(0.11, 0.15) if line == "1" else random.uniform(0.06, 0.1)
        tables["pipes"].append({"name": name, "inlet": name, "outlet": "plant", "length": 3000, "diameter": diameter})
    return tables | {"fluid": FLUID, "separators": [{"name": "plant", "pressure": 12}]}


CONTROLS = [
    {"quantity": "well_open"},
    {"quantity": "valve_open"},
    {"quantity": "choke_opening"},
    {"quantity": "lift_gas_rate", "max": 6e4},
]
LIMITS = [{"quantity": "field_lift_gas_rate", "max": 6e4}, {"quantity": "field_water_rate", "max": 550}]


def study(seed, **tables):
    usual = {"network": network(seed), "controls": CONTROLS, "limits": LIMITS}
    return resopt.NetworkStudy(**usual | tables)


def routings():
    return itertools.product(("", *LINES), repeat=len(WELLS))
