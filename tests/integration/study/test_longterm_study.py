"""Long-term study files: what the stored sample means, and the errors that faulty ones get."""

import re

import numpy as np
import pytest
from helpers.support import SAMPLES, edited, small_deck
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import resopt
from reservoir import ControlMode
from resopt.api.wrapper import unwrap

STUDY = (SAMPLES / "study.toml").read_text()


def load(folder, *changes):
    small_deck(folder)
    (folder / "study.toml").write_text(edited(STUDY, *changes))
    return resopt.load_study(folder / "study.toml")


def test_the_format_1_sample_means_what_it_did(small_study):
    problem = unwrap(small_study).problem
    assert problem.period.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3]
    assert problem.start.tolist() == [[180, 180, 150]] * 4
    # The producers' upper bound is 3,200 psi, or 220.632 bar.
    assert problem.get_control_field("upper") == pytest.approx([220.632, 220.632, 300], rel=1e-5)
    assert problem.schedule.controls.limits[0, 0, ControlMode.BHP] == 450
    # The last step is from day 660 to day 720, and the oil price falls by 10 a barrel (0.158987295 m3) in two years.
    discount = 1.1 ** (-720 / 365.25)
    oil = (60 - 10 * 690 / 730.5) / 0.158987295
    assert problem.economics.volumes[-1] == pytest.approx(discount * np.array([oil, -4 / 0.158987295, -20, 0, 0]))
    assert problem.economics.power[-1] == pytest.approx(-discount * 0.2 * 24 * 60)
    assert problem.facilities.network.pipes.diameter[:2] == pytest.approx([0.076, 0.0762])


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
