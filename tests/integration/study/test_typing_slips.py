"""Study files and tables as people type them."""

import pytest

import resopt


def test_keys_and_words_may_be_in_any_case_and_counts_in_quotes(small_study):
    tables = small_study.settings
    tables["controls"] = [
        {key.title(): value for key, value in each.items()} | {"Quantity": each["quantity"].upper()}
        for each in tables["controls"]
    ]
    tables["time"] = {"periods": "4"}
    assert resopt.Study(small_study.model, **tables | {"units": "METRIC"}).settings == small_study.settings | {
        "units": "metric",
        "time": {"periods": 4},
    }


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("title = \u201cField\u201d", "straight quotes"),
        (r'deck = "C:\Users\FIELD.DATA"', "in place of each backslash"),
        ("max = 1,5", "decimal point"),
        ("max = 250 bar", "in quotes"),
        ("open = True", "small letters"),
        ('kind = "plant"', 'did you mean "plants"'),
    ],
)
def test_a_slip_in_a_study_file_gets_its_remedy(tmp_path, line, remedy):
    (tmp_path / "study.toml").write_text(f"format = 1\n{line}\n", "utf-8")
    with pytest.raises(resopt.InputError, match=remedy):
        resopt.load_study(tmp_path / "study.toml")


def test_a_study_that_its_code_page_breaks_is_to_be_saved_as_unicode(tmp_path):
    """In Shift JIS this character ends in a backslash."""
    (tmp_path / "study.toml").write_bytes('format = 1\ntitle = "\u8868"\n'.encode("shift_jis"))
    with pytest.raises(resopt.InputError, match="save the file as UTF-8"):
        resopt.load_study(tmp_path / "study.toml")
