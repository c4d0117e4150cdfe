"""Writes the study files of the daily examples, and gives their other scenarios to the benchmark.

Each example's README says which values are its paper's and which are assumed.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

Tables = dict[str, Any]
_SEA = {"heat_transfer": "4 W/m2/K", "ambient_temperature": "4 C"}


def _tubing(length: str, rise: str, diameter: str, wells: Any = "W*", **more: Any) -> Tables:
    ends = {"wells": wells, "name": "{well} tubing", "inlet": "{well}", "outlet": "{well} head"}
    return ends | {"length": length, "rise": rise, "diameter": diameter} | more


def _chokes(cv: float, opening: str, wells: Any = "W*") -> Tables:
    ends = {"wells": wells, "name": "{well} choke", "inlet": "{well} head", "outlet": "{well} tree"}
    return ends | {"cv": cv, "opening": opening}


def _valves(wells: list[str], today: list[str], name: str, outlet: str) -> list[Tables]:
    ends = {"name": "{well} to " + name, "inlet": "{well} tree", "outlet": outlet}
    groups = [[well for well in wells if (well in today) == opened] for opened in (True, False)]
    return [{"wells": own} | ends | {"open": opened} for own, opened in zip(groups, (True, False), strict=True) if own]


def _pipe(name: str, inlet: str, outlet: str, length: str, diameter: str, **more: Any) -> Tables:
    return {"name": name, "inlet": inlet, "outlet": outlet, "length": length, "diameter": diameter} | more


def _separators(**pressures: str) -> list[Tables]:
    return [{"name": name, "pressure": pressure} for name, pressure in pressures.items()]


def _controls(most_lift_gas: str | None = None, **where: Any) -> list[Tables]:
    lift = [{"quantity": "lift_gas_rate", "max": most_lift_gas} | where] * bool(most_lift_gas)
    return [{"quantity": name} for name in ("well_open", "valve_open", "choke_opening")] + lift


def _two_manifolds(
    wells: list[Tables], first: list[str], distances: dict[str, list[tuple[list[str], str]]], lift_gas: str
) -> Tables:
    """Silva's fields: gas-lifted wells, each with a jumper to either manifold."""
    names, rough = [well["name"] for well in wells], {"roughness": "0.001 in"}
    pipes = [
        _pipe("{well} tail", "{well}", "{well} mandrel", "900 m", "3 in", wells="W*", rise="657 m", **rough),
        _tubing("2800 m", "2043 m", "3 in", inlet="{well} mandrel", lift_gas=lift_gas, **rough),
    ]
    valves = []
    for manifold, groups in distances.items():
        today = [name for name in names if (name in first) == (manifold == "M1")]
        valves += _valves(names, today, manifold, "{well} " + manifold)
        pipes += [
            _pipe("{well} jumper " + manifold, "{well} " + manifold, manifold, length, "4 in", wells=own, **rough)
            for own, length in groups
        ]
    return {"wells": wells, "pipes": pipes, "chokes": [_chokes(150, "100 %")], "valves": valves}


def gaslift16(lift_gas: float = 453_060) -> Tables:
    """The thesis has 3,624,480, 453,060 and 113,265 m3/d of lift gas."""
    ratios = [200, 200, 300, 300, 400, 400, 500, 500] * 2
    cuts = [0, 20, 10, 40, 0, 20, 10, 40, 10, 40, 0, 20, 10, 40, 0, 20]
    pressures = [2100, 2300, 1950, 2050, 1750, 1700, 1700, 2100, 1900, 2200, 1850, 2300, 1825, 2200, 1600, 1800]
    indices = [15, 2, 12, 15, 4, 9, 11, 10, 5, 9, 11, 6, 14, 7, 8, 5]
    wells = [
        {
            "name": f"W{n}",
            "reservoir_pressure": f"{p} psi",
            "productivity": f"{j} stb/d/psi",
            "water_cut": f"{w} %",
            "gas_oil_ratio": f"{r} m3/m3",
        }
        for n, (p, j, w, r) in enumerate(zip(pressures, indices, cuts, ratios, strict=True), 1)
    ]
    near, far = ([well["name"] for well in own] for own in (wells[:8], wells[8:]))
    distances = {"M1": [(near, "1 km"), (far, "10 km")], "M2": [(near, "10 km"), (far, "1 km")]}
    network = _two_manifolds(wells, near, distances, f"{min(lift_gas // 16, 20_000):.0f} m3/d")
    network["pipes"] += [
        _pipe(f"line {n}", f"M{n}", f"S{n}", length, "4.5 in", roughness="0.001 in")
        for n, length in ((1, "10 km"), (2, "5 km"))
    ]
    fluid = {"oil_density": "35 API", "gas_gravity": 0.65, "temperature": "70 C"}
    return {
        "title": "Sixteen gas-lifted wells and two manifolds",
        "network": {"fluid": fluid} | network | {"separators": _separators(S1="300 psi", S2="300 psi")},
        "controls": _controls("8000 Mscf/d"),
        "limits": [
            {"quantity": "field_lift_gas_rate", "max": f"{lift_gas:.0f} m3/d"},
            {"quantity": "node_pressure", "on": ["M1", "M2"], "max": "800 psi"},
        ],
    }


def splitting7(lift_gas: float = 24_500, *, splitting: bool = True) -> Tables:
    """The thesis has 24,500, 15,500 and 14,500 m3/d of lift gas."""
    rows = [
        (70, 1, 2400, 22),
        (52, 2, 2650, 25),
        (62, 1, 2550, 29),
        (60, 1.5, 2500, 30),
        (65, 2, 2450, 27),
        (70, 1.5, 2600, 31),
        (55, 1.5, 2350, 23),
    ]
    wells = [
        {
            "name": f"W{n}",
            "reservoir_pressure": f"{p} psi",
            "productivity": f"{j} stb/d/psi",
            "water_cut": f"{w} %",
            "gas_oil_ratio": f"{r / (1 - w / 100):.1f} m3/m3",
        }
        for n, (r, w, p, j) in enumerate(rows, 1)
    ]
    names = [well["name"] for well in wells]
    distances = {"M1": [(names[:5], "1 km"), (names[5:], "1.5 km")], "M2": [(names[:2], "1.5 km"), (names[2:], "1 km")]}
    network = _two_manifolds(wells, names[:4], distances, "2000 m3/d")
    network["pipes"][0] |= {"length": "200 m", "rise": "200 m"}
    network["pipes"][1] |= {"length": "1800 m", "rise": "1800 m"}
    network["pipes"] += [
        _pipe(f"F{n}", f"M{n}", f"S{n}", length, "5.5 in", roughness="0.001 in")
        for n, length in ((1, "2.5 km"), (2, "2 km"))
    ]
    fluid = {"oil_density": "35 API", "gas_gravity": 0.65, "temperature": "70 C"}
    return {
        "title": "Seven wells that may split their flow between two manifolds",
        "network": {"fluid": fluid} | network | {"separators": _separators(S1="125 psi", S2="150 psi")},
        "routing": {"splitting": splitting},
        "controls": _controls("3500 m3/d"),
        "limits": [
            {"quantity": "field_lift_gas_rate", "max": f"{lift_gas:.0f} m3/d"},
            {"quantity": "node_pressure", "on": ["M1", "M2"], "max": "575 psi"},
        ],
    }


def clusters(count: int = 8) -> Tables:
    """Each has two lines past two manifolds."""
    random, network = np.random.default_rng(8), dict[str, list](wells=[], pipes=[], valves=[])
    for cluster in range(1, count + 1):
        names = [f"W{cluster}-{n}" for n in range(1, random.integers(6, 9) + 1)]
        for name in names:
            coning = round(random.uniform(80, 250))
            network["wells"].append({
                "name": name,
                "reservoir_pressure": f"{random.uniform(140, 150):.0f} bar",
                "productivity": f"{random.uniform(25, 90):.0f} m3/d/bar",
                "water_cut": f"{random.uniform(10, 55):.0f} %",
                "coning_rate": f"{coning} m3/d",
                "coning_point": [f"{coning + 200} m3/d", f"{random.uniform(250, 900):.0f} m3/m3"],
            })  # fmt: skip
        length = random.uniform(3, 9)
        for line, diameter in (("A", "10 in"), ("B", "8 in")):
            far, near = f"C{cluster} far {line}", f"C{cluster} near {line}"
            for own, node in ((names[:4], far), (names[4:], near)):
                network["valves"] += _valves(own, own[line == "B" :: 2], line, node)
            profile = [["0 m", "0 m"], [f"{length:.1f} km", "0 m"], [f"{length + 0.5:.1f} km", "340 m"]]
            network["pipes"] += [
                _pipe(f"C{cluster} link {line}", far, near, "1.5 km", diameter),
                {
                    "name": f"C{cluster} line {line}",
                    "inlet": near,
                    "outlet": "plant",
                    "profile": profile,
                    "diameter": diameter,
                },
            ]
    network["pipes"].insert(0, _tubing("2200 m", "1200 m", "5 in"))
    fluid = {"oil_density": "28 API", "gas_gravity": 0.65, "temperature": "68 C", "gas_oil_ratio": "110 m3/m3"}
    return {
        "title": f"{count} clusters of gas-coning wells that share a plant",
        "network": {"fluid": fluid}
        | network
        | {"chokes": [_chokes(200, "6 %")], "separators": _separators(plant="20 bar")},
        "controls": _controls(),
        "limits": [
            {"quantity": "field_gas_rate", "max": f"{1_000_000 * count} m3/d"},
            {"quantity": "field_water_rate", "max": f"{1300 * count} m3/d"},
            {"quantity": "liquid_rate", "max": "1500 m3/d"},
        ],
    }


def fpso16(platform: int = 1, stage: int = 2) -> Tables:
    """The thesis has three platforms, each at three stages of the field's life."""
    random, wells = np.random.default_rng(16), []
    for name in [f"W{n}" for n in range(1, 17)]:
        pressure, index, cut, ratio = random.uniform([215, 14, 0.25, 60], [255, 40, 0.5, 110])
        later = np.prod(random.uniform(1.1, 1.3, (2, 2))[: stage - 1], axis=0)
        wells.append({
            "name": name,
            "reservoir_pressure": f"{pressure:.0f} bar",
            "productivity": f"{index:.0f} m3/d/bar",
            "water_cut": f"{100 * cut * later[0]:.0f} %",
            "gas_oil_ratio": f"{ratio * later[1]:.0f} m3/m3",
        })  # fmt: skip
    names, plants, valves = [well["name"] for well in wells], ("S1", "S2", "S3"), []
    pipes = [
        _tubing("4500 m", "2600 m", "5 in", names[:6], lift_gas="40000 m3/d"),
        _tubing("2200 m", "1800 m", "4.5 in", names[6:], lift_gas="40000 m3/d"),
    ]
    for number, plant in enumerate(plants):
        valves += _valves(names[:6], names[number:6:3], plant, plant)
    for number, (own, length) in enumerate([(names[6:12], "3 km")] * 2 + [(names[12:], "4 km")] * 2):
        riser, line = f"R{number + 1}", f"M{number // 2 + 1}{'AB'[number % 2]}"
        valves += _valves(own, own[number % 2 :: 2], line, line)
        pipes.append(_pipe(riser, line, f"{riser} top", length, "8 in" if number < 2 else "7 in", rise="800 m"))
        valves += [
            {
                "name": f"{riser} to {plant}",
                "inlet": f"{riser} top",
                "outlet": plant,
                "open": plant == plants[number % 3],
            }
            for plant in plants
        ]
    gas, lift_gas, water, last = {
        1: (2000, 1100, 2400, 2000),
        2: (2400, 1600, 2400, 2000),
        3: (2000, 1100, 3000, 2500),
    }[platform]
    fluid = {"oil_density": "22 API", "gas_gravity": 0.7, "temperature": "70 C"}
    network = {"fluid": fluid, "wells": wells, "pipes": pipes, "chokes": [_chokes(200, "20 %")], "valves": valves}
    return {
        "title": "An FPSO with sixteen wells, four risers and three separators",
        "network": network | {"separators": _separators(S1="10 bar", S2="12 bar", S3="15 bar")},
        "controls": _controls("250000 m3/d"),
        "limits": [
            {"quantity": "field_handled_gas_rate", "max": f"{gas * 1000} m3/d"},
            {"quantity": "field_lift_gas_rate", "max": f"{lift_gas * 1000} m3/d"},
            {"quantity": "separator_water_rate", "on": ["S1", "S2"], "max": f"{water} m3/d"},
            {"quantity": "separator_water_rate", "on": "S3", "max": f"{last} m3/d"},
        ],
    }


def subsea13(*, temperatures: bool = True) -> Tables:
    """Without temperatures, the paper has no limits on the risers' velocities either."""
    rows = [
        (10, 2400, 45, 280),
        (5, 900, 0, 190),
        (8, 4500, 30, 220),
        (2, 1500, 65, 0),
        (3, 1800, 35, 220),
        (11, 3300, 0, 210),
        (6, 2900, 5, 220),
    ]
    rows += [(12, 4200, 0, 220), (1, 0, 0, 0), (7, 0, 0, 0), (9, 900, 20, 200), (4, 900, 0, 200), (13, 0, 0, 0)]
    wells = [
        {
            "name": f"W{n}",
            "reservoir_pressure": f"{max(least + 45, 290)} bar",
            "productivity": f"{75 - 5 * rank} m3/d/bar",
            "inflow": "composite",
        }
        | {"water_cut": f"{cut} %", "gas_oil_ratio": f"{ratio} scf/stb", "open": bool(ratio)}
        for n, (rank, ratio, cut, least) in enumerate(rows, 1)
    ]
    places = {"E2": ["W5", "W6", "W9"], "W-2": ["W7", "W8", "W10"], "W-3": ["W11", "W12", "W13"]}
    free = ["W1", "W2", "W3", "W4"]
    valves = _valves(free, free[::2], "east", "E1") + _valves(free, free[1::2], "west", "W-1")
    chokes = [_chokes(250, "20 %", free)] + [
        _chokes(250, "20 %", own) | {"outlet": node} for node, own in places.items()
    ]
    pipes = [_tubing("3600 m", "3000 m", "5.5 in", heat_transfer="8 W/m2/K", ambient_temperature=["95 C", "4 C"])]
    lines = [("E1", "E2", 3), ("E2", "E3", 4), ("W-1", "W-2", 2), ("W-2", "W-3", 2), ("W-3", "W-4", 3)]
    pipes += [_pipe(f"{a} to {b}", a, b, f"{length} km", "12 in", **_SEA) for a, b, length in lines]
    pipes += [
        _pipe(name, foot, "plant", "1800 m", "12 in", rise="1400 m", **_SEA)
        for name, foot in (("east riser", "E3"), ("west riser", "W-4"))
    ]
    online = [well["name"] for well in wells if well["open"]]
    fluid = {"oil_density": "34 API", "gas_gravity": 0.7, "temperature": "95 C"}
    limits = [
        {"quantity": "bhp", "on": f"W{n}", "min": f"{least} bar"} for n, (*_, least) in enumerate(rows, 1) if least
    ]
    limits += [{"quantity": "field_gas_rate", "max": "340 MMscf/d"}]
    return {
        "title": "Thirteen subsea wells on two loops, with limits on the risers' velocities",
        "network": {
            "fluid": fluid,
            "wells": wells,
            "pipes": pipes,
            "chokes": chokes,
            "valves": valves,
            "separators": _separators(plant="40 bar"),
        },
        "controls": [{"quantity": "well_open", "wells": online}, *_controls()[1:]],
        "limits": limits + [{"quantity": "pipe_velocity", "on": "* riser", "max": "11 m/s"}] * temperatures,
        "solver": {"temperatures": temperatures},
    }


def _toml(table: Tables, prefix: str = "") -> list[str]:
    def nested(value: Any) -> bool:
        return isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict))

    lines = [
        f"{key} = {json.dumps(value)}"
        for key, value in table.items()
        if not nested(value) and (key != "wells" or prefix != "network.")
    ]
    if prefix == "network.":
        rows = (", ".join(f"{key} = {json.dumps(value)}" for key, value in well.items()) for well in table["wells"])
        lines += ["wells = [", *(f"  {{ {row} }}," for row in rows), "]"]
    for key, value in table.items():
        if isinstance(value, dict):
            lines += ["", f"[{prefix}{key}]", *_toml(value, f"{prefix}{key}.")]
        elif nested(value) and key != "wells":
            lines += [line for each in value for line in ("", f"[[{prefix}{key}]]", *_toml(each))]
    return lines


EXAMPLES = {
    "gaslift16": gaslift16,
    "splitting7": splitting7,
    "clusters8": clusters,
    "fpso16": fpso16,
    "subsea13": subsea13,
}

if __name__ == "__main__":
    for name, tables in EXAMPLES.items():
        (folder := Path(__file__).with_name(name)).mkdir(exist_ok=True)
        (folder / "study.toml").write_text("\n".join(_toml({"format": 1, "kind": "daily"} | tables())) + "\n")
