"""referee.py CASE SCHEDULE.INC [DECK]: score a plan without resopt.

Replays the schedule in OPM Flow, then prints the NPV and the worst relative violation of the
case's limits (cases.md) as JSON. Exits 0 when no limit is broken by more than 1 %.
CASE is esp5, esp5-free, egg, egg-esp, brugge or brugge-esp. DECK is another realisation of the case's deck.
"""

from pathlib import Path

import numpy as np
from scipy.optimize import newton

from helpers.flowrun import run_flow

ROOT = Path(__file__).resolve().parents[2]
DECKS = ROOT.parent / "shared" / "decks"
GRAVITY, STB, PSI, ROUGHNESS = 9.80665, 0.158987294928, 0.0689475729, 2.8e-5
STAGE_HEAD = [4.13e-12, -1.86e-8, 2.24e-5, -1.23e-2, 19.37]

# A phase is (surface density, reference pressure, B, compressibility, viscosity, viscosibility).
ESP5 = {
    "deck": ROOT / "studies/esp5/ESP5.DATA",
    "include": "SCHEDULE.INC",
    "days": 3650,
    "prices": (1, 0.1, 0.1),
    "discount": 0.1,
    "producers": [f"P{i}" for i in range(1, 6)],
    "injectors": ["I1", "I2"],
    "producer_limits": {"WBHP": (100, 300), "WOPR": (1, 250), "WWPR": (0, 300)},
    "injector_limits": {"WWIR": (1, 300), "WBHP": (0, 500)},
    "oil": (962, 234, 1.065, 6.65e-5, 5.0, 3.8e-3),
    "water": (1080, 234, 1.012, 4.28e-5, 0.48, 0),
}
EGG = {
    "deck": DECKS / "egg/Egg_Model_ECL.DATA",
    "include": "SCHEDULE_NEW.INC",
    "days": 3600,
    "prices": (1, 0.01, 0.1),
    "discount": 0,
    "producers": [f"PROD{i}" for i in range(1, 5)],
    "injectors": [f"INJECT{i}" for i in range(1, 9)],
    "producer_limits": {},
    "injector_limits": {"WWIR": (0, 500)},
    "oil": (900, 400, 1, 1e-5, 5, 0),
    "water": (1000, 400, 1, 1e-5, 1, 0),
}
BRUGGE = {
    "deck": DECKS / "brugge/BRUGGE.DATA",
    "include": "SCHEDULE.INC",
    "days": 7200,
    "prices": (80, 5, 5),
    "discount": 0.1,
    "field_units": True,
    "producers": [f"P{i:02}" for i in range(1, 21)],
    "injectors": [f"I{i:02}" for i in range(1, 11)],
    "producer_limits": {"WLPR": (0, 3000 * STB)},
    "injector_limits": {"WWIR": (0, 6000 * STB)},
    "flowing_bhp": (725.2 * PSI, 1000),
    "injecting_bhp": (0, 2610.8 * PSI),
    "field_liquid": 45000 * STB,
    "field_water": 25000 * STB,
    "oil": (897.0, 170, 0.9778, 1.325e-4, 1.294, 0),
    "water": (1002.8, 170, 0.9927, 4.35e-5, 0.32, 0),
}
CASES = {
    "brugge": BRUGGE,
    "brugge-esp": BRUGGE
    | {
        "riser": 1600,
        "stages": 90,
        "hertz": (40, 70),
        "envelope": [(120, 450)] * 8 + [(20, 120)] + [(120, 450)] * 11,
        "kilowatts": 1700,
        "energy_price": 0.1,
    },
    "esp5-free": ESP5,
    "esp5": ESP5 | {"riser": 2000, "stages": 70, "hertz": (30, 90), "envelope": [(45, 100)] * 5},
    "egg": EGG | {"flowing_bhp": (380, 420)},
    "egg-esp": EGG
    | {
        "prices": (1, 0.1, 0.1),
        "discount": 0.1,
        "flowing_bhp": (100, 450),
        "riser": 4000,
        "stages": 90,
        "hertz": (40, 80),
        "envelope": [(85, 195), (225, 405), (65, 195), (75, 185)],
    },
}


def in_situ(case, bar, oil, water):
    """Liquid rate (m3/d), density and viscosity (Pa s) at a pressure."""

    def grow(x):
        return 1 + x + x * x / 2

    rate = mass = viscous = 0
    for q, (density, reference, b, c, viscosity, cv) in ((oil, case["oil"]), (water, case["water"])):
        dp = bar - reference
        local = q * b / grow(c * dp)
        rate, mass = rate + local, mass + q * density
        viscous = viscous + local * viscosity * grow(c * dp) / grow((c - cv) * dp)
    return rate, mass / rate, viscous / rate * 1e-3


def march(case, bar, oil, water, length, diameter, rise, direction):
    """Pressure at a pipe's other end: direction +1 marches against the flow, -1 with it."""

    def slope(p):
        rate, density, viscosity = in_situ(case, p, oil, water)
        speed = rate / 86400 / (np.pi * diameter**2 / 4)
        reynolds = density * speed * diameter / viscosity
        turbulent = 0.03
        for _ in range(20):  # Colebrook
            turbulent = (
                2 * np.log10(ROUGHNESS / diameter / 3.7 + 2.51 / np.maximum(reynolds, 2000) / turbulent**0.5)
            ) ** -2
        friction = np.where(reynolds < 2300, 64 / reynolds, turbulent)
        return direction * density * (GRAVITY * rise + friction * speed**2 / 2 / diameter) / 1e5

    step = length / 8
    for _ in range(8):
        bar = bar + step * slope(bar + step / 2 * slope(bar))
    return bar


def pumps(case, oil, water, bhp):
    """Each pump's frequency, its intake rate referred to 60 Hz, and its power in kW at an efficiency of 60 %."""
    oil = np.maximum(oil, 1e-6)
    manifold = march(case, 5.0, oil.sum(0), water.sum(0), case["riser"], 0.24, 1, +1)
    wellhead = march(case, manifold, oil, water, 1000, 0.12, 0, +1)
    discharge = march(case, wellhead, oil, water, 914.4, 0.076, 1, +1)
    intake = march(case, bhp, oil, water, 213.3, 0.152, 1, -1)
    rate, density, _ = in_situ(case, intake, oil, water)
    head = (discharge - intake) * 1e5 / density / GRAVITY
    hertz = newton(
        lambda f: case["stages"] * (f / 60) ** 2 * np.polyval(STAGE_HEAD, rate * 60 / f) - head,
        np.full(rate.shape, 70.0),
    )
    return hertz, rate * 60 / hertz, (discharge - intake) * 100 * rate / 86400 / 0.6


def metric(run):
    """A summary in field units, in m3 and bar."""
    factor = {"TIME": 1, "WBHP": PSI, "FPR": PSI}
    return {key: values * factor.get(key.split(":")[0], STB) for key, values in run.items()}


def score(name, schedule, deck=None):
    case = CASES[name]
    # Flow would split the first step; start it on the plan's own step, where the limits were imposed.
    run = run_flow(deck or case["deck"], {case["include"]: schedule}, ["--initial-time-step-in-days=40"])
    if case.get("field_units"):
        run = metric(run)
    run |= {f"WLPR:{w}": run[f"WOPR:{w}"] + run[f"WWPR:{w}"] for w in case["producers"]}
    cash = sum(
        s * p * np.diff(run[k], prepend=0)
        for s, p, k in zip((1, -1, -1), case["prices"], ("FOPT", "FWPT", "FWIT"), strict=False)
    )
    cash /= STB
    broken = {"horizon": abs(run["TIME"][-1] / case["days"] - 1) * 100}

    def limit(label, values, low, high):
        excess = np.maximum((low - values) / max(low, 10), (values - high) / high)
        broken[label] = float(np.nan_to_num(excess, nan=1).max(initial=0))

    for role in ("producer", "injector"):
        for well in case[role + "s"]:
            for key, bounds in case[role + "_limits"].items():
                limit(f"{key}:{well}", run[f"{key}:{well}"], *bounds)
    oil, water, bhp = (np.array([run[f"{k}:{w}"] for w in case["producers"]]) for k in ("WOPR", "WWPR", "WBHP"))
    if "flowing_bhp" in case:
        limit("producer BHP", bhp[oil + water > 0], *case["flowing_bhp"])
    if "injecting_bhp" in case:
        for well in case["injectors"]:
            limit(f"WBHP:{well}", run[f"WBHP:{well}"][run[f"WWIR:{well}"] > 0], *case["injecting_bhp"])
    if "field_liquid" in case:
        limit("field liquid", (oil + water).sum(0), 0, case["field_liquid"])
        limit("field water", water.sum(0), 0, case["field_water"])
    if "envelope" in case:
        frequencies, rates, powers = pumps(case, oil, water, bhp)
        for well, hertz, rate, envelope in zip(case["producers"], frequencies, rates, case["envelope"], strict=False):
            limit(f"frequency:{well}", hertz, *case["hertz"])
            limit(f"envelope:{well}", rate, *envelope)
        if "kilowatts" in case:
            limit("field power", powers.sum(0), 0, case["kilowatts"])
            cash -= case["energy_price"] * powers.sum(0) * 24 * np.diff(run["TIME"], prepend=0)
    npv = (cash * (1 + case["discount"]) ** (-run["TIME"] / 365.25)).sum()
    worst = max(broken, key=broken.get)
    return {
        "case": name,
        "npv": round(npv),
        "violation": round(broken[worst], 5),
        "where": worst if broken[worst] else None,
    }
