"""Study files."""

import re

import numpy as np
import pytest
from helpers.support import SAMPLES, SHARED, edited, small_deck, small_model
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import resopt
from reservoir import Mode
from resopt.api.wrapper import unwrap
from resopt.core.units import PRESSURE, PRICE, RATE
from resopt.study import titles

STUDY = (SAMPLES / "study.toml").read_text()


def load(folder, *changes):
    small_deck(folder)
    (folder / "study.toml").write_text(edited(STUDY, *changes))
    return resopt.load_study(folder / "study.toml")


def test_the_format_1_sample_means_what_it_did(small_study):
    problem = unwrap(small_study).problem
    assert problem.period.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3]
    assert problem.start.tolist() == [[180, 180, 150]] * 4
    assert problem.column("upper") == pytest.approx([220.632, 220.632, 300], rel=1e-5)
    assert problem.schedule.controls.limits[0, 0, Mode.BHP] == 450
    discount = 1.1 ** (-720 / 365.25)
    oil = (60 - 10 * 690 / 730.5) / 0.158987295
    assert problem.economics.volumes[-1] == pytest.approx(discount * np.array([oil, -4 / 0.158987295, -20]))
    assert problem.economics.power[-1] == pytest.approx(-discount * 0.2 * 24 * 60)
    assert problem.facilities.network.pipes.diameter[:2] == pytest.approx([0.076, 0.0762])


@pytest.mark.parametrize(
    ("dimension", "value", "system", "expected"),
    [
        (PRESSURE, "1450.377 psi", "metric", 100),
        (PRESSURE, 1450.377, "field", 100),
        (PRESSURE, "10MPa", "field", 100),
        (RATE, "500 STB/day", "metric", 79.49365),
        (RATE, "2 m³/h", "metric", 48),
        (PRICE, "80 USD/bbl", "metric", 503.1849),
    ],
)
def test_units(dimension, value, system, expected):
    assert dimension.read(value, system) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("stages", "stagse", r'network.pumps\[1\].stagse: is not a known key; did you mean "stages"'),
        ("[economics]", "[economic]", 'did you mean "economics"'),
        ("min_rate = 60", "min_rate = 160", r'pump "esp": min_rate \(160 m3/d\) is above max_rate \(130 m3/d\)'),
        ("min = 120", "min = 320", r"controls\[1\]: min \(320 bar\) is above max"),
        ('wells = "P*"', 'wells = "P3"', 'there is no well "P3"'),
        ('wells = ["I1"]', 'wells = ["P1"]', "already has a control"),
        ('"injection_rate"', '"oil_rate"', "is an injector"),
        ("start = 150", "start = 950", "outside min and max"),
        ("start = 150", "start = [1, 2]", "start has 2 values"),
        ("max = 300\n", "", "needs both min and max"),
        ('"240 bar"', '"240 m"', '"m" is not a unit of pressure'),
        ('"240 bar"', '"1,240 bar"', "decimal point"),
        ('"240 bar"', "nan", "not a finite number"),
        ('"240 bar"', "true", "give a number"),
        ('"field_liquid_rate"', '"field_liquid"', 'did you mean "field_liquid_rate"'),
        ('"field_liquid_rate"', '"oil_rate"\non = "I1"', 'well "I1" never has any oil_rate'),
        ('"10 %"', "10", 'write "10 %"'),
        ('"4*3"', '"4*2"', "add up to 8"),
        ('outlet = "plant"', 'outlet = "plnt"', 'ends at "plnt", a loose end'),
        ('outlet = "plant"', 'outlet = "P1 tubing"', 'separator "plant" is a loose end'),
        ('inlet = "P1"', 'inlet = "I1"', "is an injector"),
        ('"76 mm"', "76", "is no pipe"),
        ("rise = 2300", "rise = 2500", "more than the length"),
        (
            "[19.37, -1.23e-2, 2.24e-5, -1.86e-8, 4.13e-12]",
            "[4.13e-12, -1.86e-8, 2.24e-5, -1.23e-2, 19.37]",
            "rising powers",
        ),
        ('name = "auto"', 'name = "sqp"', 'did you mean "rsqp"'),
        ("format = 1", "format = 2", "upgrade resopt"),
        ("[time]", "[time", "not valid TOML.*line 7"),
        ("[[network.separators]]", "[network.separators]", "double brackets"),
        ('deck = "SMALL.DATA"', "", "no deck is named"),
    ],
)
def test_a_wrong_study_gets_one_clear_error(tmp_path, old, new, message):
    with pytest.raises(resopt.InputError, match=message) as error:
        load(tmp_path, old, new)
    assert "study.toml" in str(error.value)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_a_mutated_study_gives_a_study_or_our_own_error(tmp_path, data):
    line = data.draw(st.sampled_from(list(re.finditer(r"(?m)^(\w+) = .*$", STUDY))))
    value = data.draw(
        st.sampled_from([None, "0", "-1", "1e30", '""', '"*"', "[]", "[[]]", "{}", "inf", "2020-01-01", "[0]"])
    )
    text = STUDY[: line.start()] + ("" if value is None else f"{line[1]} = {value}") + STUDY[line.end() :]
    try:
        assert np.isfinite(unwrap(load(tmp_path, STUDY, text)).problem.start).all()
    except resopt.InputError as error:
        assert str(tmp_path) in str(error)


def test_a_control_replaces_the_decks_target_and_keeps_its_other_limits(tmp_path):
    model = small_model(tmp_path, "'P*' OPEN BHP 5* 180", "'P*' OPEN ORAT 70 1* 1* 120 1* 150")
    controls = [
        {"wells": "P1", "quantity": "bhp", "min": 100, "max": 200},
        {"wells": "P2", "quantity": "water_rate", "fixed": 30},
    ]
    problem = unwrap(resopt.Study(model, controls=controls)).problem
    assert problem.schedule_of(problem.start).controls.limits[0, 1:].tolist() == [
        [150, np.inf, np.inf, 120],
        [150, np.inf, 30, 120],
    ]


def test_a_deck_event_inside_a_step_is_refused(tmp_path):
    model = small_model(tmp_path, "12*60 /", "100 /\nWELOPEN\n P2 SHUT /\n/\nTSTEP\n 100 /")
    with pytest.raises(resopt.InputError, match='well "P2" at day 100, inside a step'):
        resopt.Study(model, time={"steps": [60, 60]})
    connected = unwrap(resopt.Study(model, time={"steps": ["6*50"]})).problem.schedule.controls.connected
    assert connected[:, 2].any(-1).tolist() == [True, True, False, False, False, False]


WITHOUT_A_DECK = {"subsea-network", "gaslift16", "splitting7", "clusters8", "fpso16", "subsea13", "gosp19"}


@pytest.mark.parametrize("name", sorted(titles().keys() - WITHOUT_A_DECK))
def test_every_example_loads(name):
    deck = SHARED / "decks" / "egg" / "Egg_Model_ECL.DATA" if name.startswith("egg") else None
    deck = SHARED / "decks" / "egg-ensemble" / "EGG_MODEL_FLOW.DATA" if name == "egg-robust" else deck
    deck = SHARED / "decks" / "brugge" / "BRUGGE.DATA" if name.startswith("brugge") else deck
    if deck and not deck.exists():
        pytest.skip("needs its deck in ../shared")
    problem = unwrap(resopt.load_example(name, deck=deck)).problem
    days = {"faulted": 1461, "egg-robust": 3751, "brugge": 7200, "brugge-esp": 7200}
    assert problem.time[-1] == pytest.approx(days.get(name, 3600 if deck else 3650))
    if name == "esp5":
        assert problem.start.size == 1337
