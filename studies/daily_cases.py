"""Write the study files of the daily examples, and give their other scenarios to the benchmark.

Each example's README says which values are its paper's and which are assumed.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Tables = dict[str, Any]
_SEA = {"heat_transfer": "4 W/m2/K", "ambient_temperature": "4 C"}


def _make_tubing(length: str, rise: str, diameter: str, wells: Any = "W*", **more: Any) -> Tables:
    """Return the entry of `pipes` that gives each of the wells a tubing up to its wellhead."""
    ends = {"wells": wells, "name": "{well} tubing", "inlet": "{well}", "outlet": "{well} head"}
    return ends | {"length": length, "rise": rise, "diameter": diameter} | more


def _make_chokes(cv: float, opening: str, wells: Any = "W*") -> Tables:
    """Return the entry of `chokes` that gives each of the wells a choke from its wellhead to its tree."""
    ends = {"wells": wells, "name": "{well} choke", "inlet": "{well} head", "outlet": "{well} tree"}
    return ends | {"cv": cv, "opening": opening}


def _make_valves(wells: list[str], open_wells: list[str], name: str, outlet: str) -> list[Tables]:
    """Return the entries of `valves` from each well's tree to an outlet. Those of `open_wells` are open today."""
    ends = {"name": "{well} to " + name, "inlet": "{well} tree", "outlet": outlet}
    entries = []
    for is_open in (True, False):
        group = [well for well in wells if (well in open_wells) == is_open]
        if group:
            entries.append({"wells": group} | ends | {"open": is_open})
    return entries


def _make_pipe(name: str, inlet: str, outlet: str, length: str, diameter: str, **more: Any) -> Tables:
    """Return an entry of `pipes`, with any further keys."""
    return {"name": name, "inlet": inlet, "outlet": outlet, "length": length, "diameter": diameter} | more


def _make_separators(**pressures: str) -> list[Tables]:
    """Return the table `separators`, from each separator's name and pressure."""
    return [{"name": name, "pressure": pressure} for name, pressure in pressures.items()]


def _make_controls(max_lift_gas: str | None = None) -> list[Tables]:
    """Return the table `controls`: every well, valve and choke, and lift gas if a well's maximum is given."""
    controls = [{"quantity": name} for name in ("well_open", "valve_open", "choke_opening")]
    if max_lift_gas:
        controls.append({"quantity": "lift_gas_rate", "max": max_lift_gas})
    return controls


def _build_two_manifolds(
    wells: list[Tables], on_first: list[str], distances: dict[str, list[tuple[list[str], str]]], lift_gas: str
) -> Tables:
    """Return the network of Silva's fields up to the manifolds: gas-lifted wells, each with a jumper to M1 and to M2.

    Args:
        wells: The table `wells`.
        on_first: The wells that flow to M1 today. The others flow to M2.
        distances: For each manifold, groups of wells with the length of their jumpers.
        lift_gas: Each well's rate of lift gas today.
    """
    names = [well["name"] for well in wells]
    rough = {"roughness": "0.001 in"}
    pipes = [
        _make_pipe("{well} tail", "{well}", "{well} mandrel", "900 m", "3 in", wells="W*", rise="657 m", **rough),
        _make_tubing("2800 m", "2043 m", "3 in", inlet="{well} mandrel", lift_gas=lift_gas, **rough),
    ]
    valves = []
    for manifold, groups in distances.items():
        open_wells = [name for name in names if (name in on_first) == (manifold == "M1")]
        valves += _make_valves(names, open_wells, manifold, "{well} " + manifold)
        pipes += [
            _make_pipe(
                "{well} jumper " + manifold, "{well} " + manifold, manifold, length, "4 in", wells=group, **rough
            )
            for group, length in groups
        ]
    return {"wells": wells, "pipes": pipes, "chokes": [_make_chokes(150, "100 %")], "valves": valves}


def build_gaslift16(lift_gas: float = 453_060) -> Tables:
    """Return the tables of `gaslift16` for a supply of lift gas. The thesis has 3,624,480, 453,060 and 113,265 m3/d."""
    gas_ratios = [200, 200, 300, 300, 400, 400, 500, 500] * 2
    water_cuts = [0, 20, 10, 40, 0, 20, 10, 40, 10, 40, 0, 20, 10, 40, 0, 20]
    pressures = [2100, 2300, 1950, 2050, 1750, 1700, 1700, 2100, 1900, 2200, 1850, 2300, 1825, 2200, 1600, 1800]
    productivities = [15, 2, 12, 15, 4, 9, 11, 10, 5, 9, 11, 6, 14, 7, 8, 5]
    rows = zip(pressures, productivities, water_cuts, gas_ratios, strict=True)
    wells = [
        {
            "name": f"W{n}",
            "reservoir_pressure": f"{pressure} psi",
            "productivity": f"{productivity} stb/d/psi",
            "water_cut": f"{water_cut} %",
            "gas_oil_ratio": f"{gas_ratio} m3/m3",
        }
        for n, (pressure, productivity, water_cut, gas_ratio) in enumerate(rows, 1)
    ]
    near, far = ([well["name"] for well in group] for group in (wells[:8], wells[8:]))
    distances = {"M1": [(near, "1 km"), (far, "10 km")], "M2": [(near, "10 km"), (far, "1 km")]}
    network = _build_two_manifolds(wells, near, distances, f"{min(lift_gas // 16, 20_000):.0f} m3/d")
    network["pipes"] += [
        _make_pipe(f"line {n}", f"M{n}", f"S{n}", length, "4.5 in", roughness="0.001 in")
        for n, length in ((1, "10 km"), (2, "5 km"))
    ]
    fluid = {"oil_density": "35 API", "gas_gravity": 0.65, "temperature": "70 C"}
    return {
        "title": "Sixteen gas-lifted wells and two manifolds",
        "network": {"fluid": fluid} | network | {"separators": _make_separators(S1="300 psi", S2="300 psi")},
        "controls": _make_controls("8000 Mscf/d"),
        "limits": [
            {"quantity": "field_lift_gas_rate", "max": f"{lift_gas:.0f} m3/d"},
            {"quantity": "node_pressure", "on": ["M1", "M2"], "max": "800 psi"},
        ],
    }


def build_splitting7(lift_gas: float = 24_500, *, splitting: bool = True) -> Tables:
    """Return the tables of `splitting7` for a supply of lift gas. The thesis has 24,500, 15,500 and 14,500 m3/d."""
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
            "reservoir_pressure": f"{pressure} psi",
            "productivity": f"{productivity} stb/d/psi",
            "water_cut": f"{water_cut} %",
            "gas_oil_ratio": f"{gas_liquid_ratio / (1 - water_cut / 100):.1f} m3/m3",
        }
        for n, (gas_liquid_ratio, water_cut, pressure, productivity) in enumerate(rows, 1)
    ]
    names = [well["name"] for well in wells]
    distances = {"M1": [(names[:5], "1 km"), (names[5:], "1.5 km")], "M2": [(names[:2], "1.5 km"), (names[2:], "1 km")]}
    network = _build_two_manifolds(wells, names[:4], distances, "2000 m3/d")
    tail_pipe, tubing, *_ = network["pipes"]
    tail_pipe |= {"length": "200 m", "rise": "200 m"}
    tubing |= {"length": "1800 m", "rise": "1800 m"}
    network["pipes"] += [
        _make_pipe(f"F{n}", f"M{n}", f"S{n}", length, "5.5 in", roughness="0.001 in")
        for n, length in ((1, "2.5 km"), (2, "2 km"))
    ]
    fluid = {"oil_density": "35 API", "gas_gravity": 0.65, "temperature": "70 C"}
    return {
        "title": "Seven wells that may split their flow between two manifolds",
        "network": {"fluid": fluid} | network | {"separators": _make_separators(S1="125 psi", S2="150 psi")},
        "routing": {"splitting": splitting},
        "controls": _make_controls("3500 m3/d"),
        "limits": [
            {"quantity": "field_lift_gas_rate", "max": f"{lift_gas:.0f} m3/d"},
            {"quantity": "node_pressure", "on": ["M1", "M2"], "max": "575 psi"},
        ],
    }


def build_clusters(count: int = 8) -> Tables:
    """Return the tables of `count` seeded clusters of gas-coning wells, each with two lines past two manifolds."""
    random = np.random.default_rng(8)
    network: dict[str, list] = {"wells": [], "pipes": [], "valves": []}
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
        for line_index, (line, diameter) in enumerate((("A", "10 in"), ("B", "8 in"))):
            far = f"C{cluster} far {line}"
            near = f"C{cluster} near {line}"
            for group, node in ((names[:4], far), (names[4:], near)):
                network["valves"] += _make_valves(group, group[line_index::2], line, node)
            profile = [["0 m", "0 m"], [f"{length:.1f} km", "0 m"], [f"{length + 0.5:.1f} km", "340 m"]]
            network["pipes"] += [
                _make_pipe(f"C{cluster} link {line}", far, near, "1.5 km", diameter),
                {
                    "name": f"C{cluster} line {line}",
                    "inlet": near,
                    "outlet": "plant",
                    "profile": profile,
                    "diameter": diameter,
                },
            ]
    network["pipes"].insert(0, _make_tubing("2200 m", "1200 m", "5 in"))
    fluid = {"oil_density": "28 API", "gas_gravity": 0.65, "temperature": "68 C", "gas_oil_ratio": "110 m3/m3"}
    return {
        "title": f"{count} clusters of gas-coning wells that share a plant",
        "network": {"fluid": fluid}
        | network
        | {"chokes": [_make_chokes(200, "6 %")], "separators": _make_separators(plant="20 bar")},
        "controls": _make_controls(),
        "limits": [
            {"quantity": "field_gas_rate", "max": f"{1_000_000 * count} m3/d"},
            {"quantity": "field_water_rate", "max": f"{1300 * count} m3/d"},
            {"quantity": "liquid_rate", "max": "1500 m3/d"},
        ],
    }


def build_fpso16(platform: int = 1, stage: int = 2) -> Tables:
    """Return the tables of `fpso16` for one of the thesis's three platforms, at one of three stages of field life."""
    random = np.random.default_rng(16)
    wells = []
    for name in [f"W{n}" for n in range(1, 17)]:
        pressure, productivity, cut, ratio = random.uniform([215, 14, 0.25, 60], [255, 40, 0.5, 110])
        # Each later stage raises the water cut and the gas-oil ratio by 10 to 30 %.
        cut_growth, ratio_growth = np.prod(random.uniform(1.1, 1.3, (2, 2))[: stage - 1], axis=0)
        wells.append({
            "name": name,
            "reservoir_pressure": f"{pressure:.0f} bar",
            "productivity": f"{productivity:.0f} m3/d/bar",
            "water_cut": f"{100 * cut * cut_growth:.0f} %",
            "gas_oil_ratio": f"{ratio * ratio_growth:.0f} m3/m3",
        })  # fmt: skip
    names = [well["name"] for well in wells]
    separators = ("S1", "S2", "S3")
    valves = []
    pipes = [
        _make_tubing("4500 m", "2600 m", "5 in", names[:6], lift_gas="40000 m3/d"),
        _make_tubing("2200 m", "1800 m", "4.5 in", names[6:], lift_gas="40000 m3/d"),
    ]
    for number, separator in enumerate(separators):
        valves += _make_valves(names[:6], names[number:6:3], separator, separator)
    for number, (group, length) in enumerate([(names[6:12], "3 km")] * 2 + [(names[12:], "4 km")] * 2):
        riser = f"R{number + 1}"
        line = f"M{number // 2 + 1}{'AB'[number % 2]}"
        valves += _make_valves(group, group[number % 2 :: 2], line, line)
        pipes.append(_make_pipe(riser, line, f"{riser} top", length, "8 in" if number < 2 else "7 in", rise="800 m"))
        valves += [
            {
                "name": f"{riser} to {separator}",
                "inlet": f"{riser} top",
                "outlet": separator,
                "open": separator == separators[number % 3],
            }
            for separator in separators
        ]
    # The capacities for gas are in thousands of m3/d, and those for water in m3/d.
    gas, lift_gas, water, third_water = {
        1: (2000, 1100, 2400, 2000),
        2: (2400, 1600, 2400, 2000),
        3: (2000, 1100, 3000, 2500),
    }[platform]
    fluid = {"oil_density": "22 API", "gas_gravity": 0.7, "temperature": "70 C"}
    network = {"fluid": fluid, "wells": wells, "pipes": pipes, "chokes": [_make_chokes(200, "20 %")], "valves": valves}
    return {
        "title": "An FPSO with sixteen wells, four risers and three separators",
        "network": network | {"separators": _make_separators(S1="10 bar", S2="12 bar", S3="15 bar")},
        "controls": _make_controls("250000 m3/d"),
        "limits": [
            {"quantity": "field_handled_gas_rate", "max": f"{gas * 1000} m3/d"},
            {"quantity": "field_lift_gas_rate", "max": f"{lift_gas * 1000} m3/d"},
            {"quantity": "separator_water_rate", "on": ["S1", "S2"], "max": f"{water} m3/d"},
            {"quantity": "separator_water_rate", "on": "S3", "max": f"{third_water} m3/d"},
        ],
    }


class _SubseaWell(NamedTuple):
    """The data of one well of `subsea13`."""

    productivity_rank: int
    """The well's rank, in which 1 is the most productive."""
    gas_oil_ratio: int
    """The ratio in scf/stb. Zero marks a well that is shut."""
    water_cut: int
    """The water cut in per cent."""
    min_bhp: int
    """The lower limit on the BHP in bar, or zero for no limit."""


_SUBSEA_WELLS = {
    "W1": _SubseaWell(10, 2400, 45, 280),
    "W2": _SubseaWell(5, 900, 0, 190),
    "W3": _SubseaWell(8, 4500, 30, 220),
    "W4": _SubseaWell(2, 1500, 65, 0),
    "W5": _SubseaWell(3, 1800, 35, 220),
    "W6": _SubseaWell(11, 3300, 0, 210),
    "W7": _SubseaWell(6, 2900, 5, 220),
    "W8": _SubseaWell(12, 4200, 0, 220),
    "W9": _SubseaWell(1, 0, 0, 0),
    "W10": _SubseaWell(7, 0, 0, 0),
    "W11": _SubseaWell(9, 900, 20, 200),
    "W12": _SubseaWell(4, 900, 0, 200),
    "W13": _SubseaWell(13, 0, 0, 0),
}


def build_subsea13(*, temperatures: bool = True) -> Tables:
    """Return the tables of `subsea13`. Without temperatures, the paper has no limits on the risers' velocities."""
    wells = [
        {
            "name": name,
            "reservoir_pressure": f"{max(well.min_bhp + 45, 290)} bar",
            "productivity": f"{75 - 5 * well.productivity_rank} m3/d/bar",
            "inflow": "composite",
            "water_cut": f"{well.water_cut} %",
            "gas_oil_ratio": f"{well.gas_oil_ratio} scf/stb",
            "open": bool(well.gas_oil_ratio),
        }
        for name, well in _SUBSEA_WELLS.items()
    ]
    fixed_wells = {"E2": ["W5", "W6", "W9"], "W-2": ["W7", "W8", "W10"], "W-3": ["W11", "W12", "W13"]}
    routable = ["W1", "W2", "W3", "W4"]
    valves = _make_valves(routable, routable[::2], "east", "E1") + _make_valves(routable, routable[1::2], "west", "W-1")
    chokes = [_make_chokes(250, "20 %", routable)] + [
        _make_chokes(250, "20 %", group) | {"outlet": node} for node, group in fixed_wells.items()
    ]
    pipes = [_make_tubing("3600 m", "3000 m", "5.5 in", heat_transfer="8 W/m2/K", ambient_temperature=["95 C", "4 C"])]
    lines = [("E1", "E2", 3), ("E2", "E3", 4), ("W-1", "W-2", 2), ("W-2", "W-3", 2), ("W-3", "W-4", 3)]
    pipes += [_make_pipe(f"{a} to {b}", a, b, f"{length} km", "12 in", **_SEA) for a, b, length in lines]
    pipes += [
        _make_pipe(name, foot, "plant", "1800 m", "12 in", rise="1400 m", **_SEA)
        for name, foot in (("east riser", "E3"), ("west riser", "W-4"))
    ]
    online = [well["name"] for well in wells if well["open"]]
    fluid = {"oil_density": "34 API", "gas_gravity": 0.7, "temperature": "95 C"}
    limits = [
        {"quantity": "bhp", "on": name, "min": f"{well.min_bhp} bar"}
        for name, well in _SUBSEA_WELLS.items()
        if well.min_bhp
    ]
    limits += [{"quantity": "field_gas_rate", "max": "340 MMscf/d"}]
    if temperatures:
        limits.append({"quantity": "pipe_velocity", "on": "* riser", "max": "11 m/s"})
    return {
        "title": "Thirteen subsea wells on two loops, with limits on the risers' velocities",
        "network": {
            "fluid": fluid,
            "wells": wells,
            "pipes": pipes,
            "chokes": chokes,
            "valves": valves,
            "separators": _make_separators(plant="40 bar"),
        },
        "controls": [
            {"quantity": "well_open", "wells": online},
            {"quantity": "valve_open"},
            {"quantity": "choke_opening"},
        ],
        "limits": limits,
        "solver": {"temperatures": temperatures},
    }


def _holds_tables(value: Any) -> bool:
    """Return whether a value is a TOML table or an array of tables."""
    return isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict))


def _format_pairs(table: Tables) -> list[str]:
    """Return the TOML text `key = value` for each key of a table whose value is no table or array of tables."""
    return [f"{key} = {json.dumps(value)}" for key, value in table.items() if not _holds_tables(value)]


def _format_toml(table: Tables, prefix: str = "") -> list[str]:
    """Return the lines of TOML for a table whose dotted name is `prefix`. The network's wells take one line each."""
    lines = _format_pairs(table)
    if prefix == "network.":
        rows = (", ".join(_format_pairs(well)) for well in table["wells"])
        lines += ["wells = [", *(f"  {{ {row} }}," for row in rows), "]"]
    for key, value in table.items():
        if isinstance(value, dict):
            lines += ["", f"[{prefix}{key}]", *_format_toml(value, f"{prefix}{key}.")]
        elif _holds_tables(value) and key != "wells":
            lines += [line for each in value for line in ("", f"[[{prefix}{key}]]", *_format_toml(each))]
    return lines


EXAMPLES = {
    "gaslift16": build_gaslift16,
    "splitting7": build_splitting7,
    "clusters8": build_clusters,
    "fpso16": build_fpso16,
    "subsea13": build_subsea13,
}
"""The function that builds the tables of each daily example, by the name of the example."""

if __name__ == "__main__":
    for name, build_tables in EXAMPLES.items():
        folder = Path(__file__).with_name(name)
        folder.mkdir(exist_ok=True)
        toml_lines = _format_toml({"format": 1, "kind": "daily"} | build_tables())
        (folder / "study.toml").write_text("\n".join(toml_lines) + "\n")
