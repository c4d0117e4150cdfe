"""Seeded property tests on a deck that uses most keywords.

Another spelling gives the same model, and a damaged deck gives either a finite model or an `InputError`.
"""

import re
from itertools import groupby

import jax
import numpy as np
import pytest
from helpers.fields import EVERY_CONTROL, EVERY_PROPERTY, LIFT_TABLES, YEAR, field_text, records
from helpers.support import assert_same
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import resopt
from resopt.api.wrapper import unwrap

EXTRAS = {
    "grid": records("FAULTS", "F1 3 3 1 4 1 5 X")
    + records("MULTFLT", "F1 0.2")
    + records("NNC", "1 1 1 6 4 5 3.5")
    + records("OPERATE", "PERMY 1 6 1 4 1 2 MULTA PERMX 0.5 3")
    + "PINCH\n 0.1 /\nMINPV\n 10 /",
    "edit": records("MULTIPLY", "TRANX 0.3 1 4 1 2 1 5")
    + records("EQUALS", "PORV 900 2 2 2 2 1 5", "TRANZ 2.5 1 6 1 4 2 2"),
    "schedule": LIFT_TABLES
    + records("WCONHIST", "P1 OPEN RESV 90 70")
    + records("WCONINJH", "I1 WATER OPEN 150")
    + records("WGRUPCON", "P2 YES 3 OIL")
    + YEAR
    + records("WELTARG", "P2 BHP 170")
    + records("DATES", "1 AUG 2030")
    + EVERY_CONTROL,
}
DECK = field_text(**EVERY_PROPERTY | EXTRAS)
KEYWORDS = re.split(r"(?m)^(?=[A-Z])", DECK)[1:]
ANY_FOLDER = {"suppress_health_check": [HealthCheck.function_scoped_fixture]}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def read(folder, text, encoding="utf-8"):
    """Write a deck in some encoding, and return its model."""
    (folder / "FIELD.DATA").write_bytes(text.encode(encoding))
    return resopt.read_deck(folder / "FIELD.DATA")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return read(tmp_path_factory.mktemp("plain"), DECK)


def respell_line(line, random):
    """Return a line of data with the same meaning, in other repeat counts, exponents, quotes, spaces and comments."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    tokens = []
    for token in re.findall(r"'[^']*'|\S+", line):
        count, star, value = token.partition("*")
        tokens += [value or "1*"] * int(count) if star and count.isdigit() and pick(0, 1) else [token]
    words = []
    for token, run in groupby(tokens):
        count = len(list(run))
        if re.fullmatch(r"-?\d*\.\d+", token):
            token = pick(token, f"{token}D0", f"{token}e+00", f"{token}00")
        elif re.fullmatch(r"[A-Z]\w*", token):
            token = pick(token, f"'{token}'")
        words += [f"{count}*{token}"] if count > 1 and "*" not in token and token != "/" else [token] * count
    text = "".join(pick(" ", "\t", "  ", " ", "\n ") + word for word in words)
    return text + pick("", " -- it's Trøll / here", "\n", " and so on" if words[-1:] == ["/"] else "")


@settings(max_examples=20, **ANY_FOLDER)
@given(
    seed=st.integers(0, 10**6),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "latin-1"]),
)
def test_respelling_changes_nothing(plain, tmp_path, seed, ending, encoding):
    random, parts = np.random.default_rng(seed), []
    (tmp_path / "inc").mkdir(exist_ok=True)
    for number, keyword in enumerate(KEYWORDS):
        name, *lines = keyword.splitlines()
        text = "\n".join(
            [name + random.choice(["", "  -- a note"]), *(respell_line(line, random) for line in lines), ""]
        )
        if random.random() < 0.2:
            (tmp_path / "inc" / f"part{number}.inc").write_bytes(text.replace("\n", ending).encode(encoding))
            text = f"INCLUDE\n '{random.choice(['inc/part', 'INC' + chr(92) + 'Part', '$IN/part'])}{number}.inc' /\n"
        parts.append(text + random.choice(["", "", "/\n", "SKIP\nGAS\nENDSKIP\n"]))
    assert_same(read(tmp_path, "".join(["PATHS\n IN inc /\n/\n", *parts]).replace("\n", ending), encoding), plain)


# Factors from metric to field units.
FEET = 1 / 0.3048
PSI = 1 / 0.0689475729317
BARRELS = 1 / 0.158987294928
POUNDS = 0.3048**3 / 0.45359237
CONDUCTANCE = BARRELS / PSI
ITEMS = {
    "COORD": [FEET],
    "ZCORN": [FEET],
    "PCW": [PSI],
    "PINCH": [FEET],
    "MINPV": [BARRELS],
    "NNC": {7: CONDUCTANCE},
    "SWOF": [1, 1, 1, PSI],
    "PVDO": [PSI, 1, 1],
    "PVTW": [PSI, 1, 1 / PSI, 1, 1 / PSI],
    "DENSITY": [POUNDS],
    "ROCKTAB": [PSI, 1, 1],
    "EQUIL": {1: FEET, 2: PSI, 3: FEET, 4: PSI},
    "AQUFETP": {2: FEET, 3: PSI, 4: BARRELS, 5: 1 / PSI, 6: CONDUCTANCE},
    "AQUCT": {2: FEET, 3: PSI, 6: 1 / PSI, 7: FEET, 8: FEET},
    "AQUANCON": {9: FEET**2},
    "WELSPECS": {5: FEET},
    "COMPDAT": {8: CONDUCTANCE, 9: FEET, 10: FEET},
    "WCONPROD": dict.fromkeys(range(4, 9), BARRELS) | {9: PSI, 10: PSI},
    "WCONINJE": {5: BARRELS, 6: BARRELS, 7: PSI, 8: PSI},
    "WCONHIST": {4: BARRELS, 5: BARRELS},
    "WCONINJH": {4: BARRELS},
    "WELTARG": {3: PSI},
    "WGRUPCON": {3: BARRELS},
    "WECON": {2: BARRELS},
    "GCONPROD": dict.fromkeys((3, 4, 6, 9), BARRELS),
    "GCONINJE": {4: BARRELS},
}
"""By keyword, the field unit of some items, or of columns that repeat. The lift tables state their own units."""


def convert_to_field_units(keyword):
    """Return the text of a metric keyword, converted to field units."""
    name, _, body = keyword.partition("\n")
    if name not in (*ITEMS, "EQUALS"):
        return keyword.replace("METRIC\n", "FIELD\n")
    lines = []
    for record in body.split("/")[:-1]:
        items = [
            item for token in record.split() for item in (["1*"] * int(token[:-1]) if token[-1] == "*" else [token])
        ]
        units = ITEMS.get(name) or {2: {"PORV": BARRELS, "TRANZ": CONDUCTANCE}.get("".join(items[:1]), 1)}
        factors = [units[n % len(units)] if isinstance(units, list) else units.get(n + 1, 1) for n in range(len(items))]
        lines.append(
            " ".join(t if f == 1 or t == "1*" else repr(float(t) * f) for t, f in zip(items, factors, strict=True))
        )
    return name + "\n" + "".join(f" {line} /\n" for line in lines)


def test_the_other_unit_system_changes_nothing(plain, tmp_path):
    model = read(tmp_path, "".join(map(convert_to_field_units, KEYWORDS)))
    assert model.units == "field"
    assert_same(model, plain, rtol=1e-7)


JUNK = [
    "",
    "/",
    "0",
    "-1",
    "1*",
    "3*",
    "1e400",
    "1e90",
    "1e-90",
    "nan",
    "'",
    "x",
    "1.5",
    "2",
    "7",
    "*",
    "99999999999*1",
]
JUNK += ["END", "\nCOPY\n", "0*1", "FIELD", "\nSKIP\n", "\nSCHEDULE\n", "'*'", "YES", "\nEDIT\n"]


def damage_deck(random):
    """Return the deck with a keyword dropped or repeated, with its end cut off, or with one token replaced by junk."""
    keywords, place = list(KEYWORDS), random.integers(len(KEYWORDS))
    match random.integers(8):
        case 0:
            del keywords[place]
        case 1:
            keywords.insert(random.integers(len(keywords)), keywords[place])
        case 2:
            return DECK[: random.integers(len(DECK))]
        case _:
            tokens = re.split(r"(\s+)", keywords[place])
            tokens[2 * random.integers(len(tokens) // 2)] = random.choice(JUNK)
            keywords[place] = "".join(tokens)
    return "".join(keywords)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150, **ANY_FOLDER)
@given(seed=st.integers(0, 10**6))
def test_a_damaged_deck_gives_a_model_or_our_own_error(tmp_path, seed):
    try:
        model = read(tmp_path, damage_deck(np.random.default_rng(seed)))
    except resopt.InputError as error:
        assert "FIELD.DATA" in str(error)
    else:
        data = unwrap(model).reservoir
        assert all(
            np.isfinite(values).all()
            for values in jax.tree.leaves((data.grid, data.fluid, data.initial, data.aquifers))
        )
