"""What a new user meets first: the import, a first study, files as they are typed, displays and plots."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import resopt
from resopt.cli.main import app
from resopt.core.csv_tables import read_table
from resopt.core.progress import display
from resopt.report.figures import render

NASTY = "<b>&=1+1"


@pytest.mark.parametrize(
    "imports", ["import resopt; assert 'jax' not in sys.modules; import jax", "import jax, resopt"]
)
def test_importing_switches_jax_to_64_bits_in_either_order_and_leaves_nothing_behind(imports):
    code = f"import os, sys; {imports}; assert jax.numpy.ones(1).dtype == 'float64'"
    code += (
        "; assert 'JAX_ENABLE_X64' not in os.environ and 'resopt' not in str(sys.meta_path).replace('_editable', '')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_help_imports_no_numerics():
    code = "import sys; from resopt.cli.main import app; app(['--help'], standalone_mode=False)"
    code += "; assert not {'jax', 'numpy', 'xarray', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_a_first_study_starts_from_the_deck_and_replaces_nothing(small_study, tmp_path):
    command = ["init", small_study.model.source, "--out", str(path := tmp_path / "new" / "first.toml")]
    assert CliRunner().invoke(app, command).exit_code == 0
    text, again, study = path.read_text(), CliRunner().invoke(app, command), resopt.load_study(path)
    assert again.exit_code == 2
    assert "exists already" in again.output
    assert path.read_text() == text
    start, plain = resopt.simulate(study), resopt.simulate(study.replace(controls=None))
    np.testing.assert_allclose(start["oil_total"], plain["oil_total"], rtol=1e-9)
    assert sorted(start["control"].values) == sorted(study.model.wells)
    assert resopt.optimize(study).attrs["objective"] > 1.01 * start.attrs["objective"]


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


def test_a_table_in_another_code_page_is_read_with_a_warning(tmp_path):
    (path := tmp_path / "wells.csv").write_bytes(
        "Wells\r\n\r\nNAME;Rate (stb/d)\r\nBj\u00f8rn;1,5\r\n".encode("cp1252")
    )
    assert read_table(path, ("name", "rate"), ("name",), ("name",))[0].cells == {
        "name": "Bj\u00f8rn",
        "rate": "1.5 stb/d",
    }
    for name, code_page in (("\u0421\u043a\u0432-1", "cp1251"), ("Bia\u0142a", "cp1250"), ("Bj\u00f8rn", "mac-roman")):
        path.write_bytes(f"name\n{name}\n".encode(code_page))
        with pytest.warns(UserWarning, match="wells.csv:2: is read as Windows-1252"):
            read_table(path, ("name",), ("name",), ("name",))


def test_a_study_that_its_code_page_breaks_is_to_be_saved_as_unicode(tmp_path):
    """In Shift JIS this character ends in a backslash."""
    (tmp_path / "study.toml").write_bytes('format = 1\ntitle = "\u8868"\n'.encode("shift_jis"))
    with pytest.raises(resopt.InputError, match="save the file as UTF-8"):
        resopt.load_study(tmp_path / "study.toml")


def test_the_page_opens_with_the_decision_and_fifty_wells_keep_their_names(small_optimum, tmp_path):
    names = [NASTY, "=cmd", *(f"W{number}" for number in range(48))]
    many = small_optimum.isel(well=np.arange(50) % 3, control=np.zeros(50, int)).assign_coords(
        well=names, control=names
    )
    page = render(many)
    places = [
        page.index(text)
        for text in ("Gain over the starting plan", "hold;", "Limits that bind", "What to set when", "<img")
    ]
    assert places == sorted(places)
    assert NASTY not in page
    assert "&lt;b&gt;&amp;=1+1" in page
    assert "http" not in page.split("<img")[0]
    assert [label.get_text() for label in many.plot().axes[0].get_yticklabels()] == names


def test_results_are_datasets_that_show_and_plot_themselves(small_optimum):
    assert isinstance(small_optimum, xr.Dataset)
    assert "Gain over" in small_optimum._repr_html_()
    assert "oil_rate" in small_optimum[["oil_rate"]].isel(time=0)._repr_html_()
    assert callable(small_optimum.plot.scatter)
    assert small_optimum.plot("rates")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(resopt.InputError, match='did you mean "saturation"'):
        small_optimum.plot("saturations")


@pytest.mark.parametrize(
    ("name", "text"), [("esp5-quick", "5 producers"), ("subsea-network", "separator"), ("gosp19", "January")]
)
def test_studies_show_and_plot_themselves(name, text):
    study = resopt.load_example(name)
    assert text in study._repr_html_()
    assert study.plot()._repr_png_().startswith(b"\x89PNG")


def test_progress_in_a_notebook_is_a_bar(monkeypatch):
    import IPython.display

    shown = []
    handle = type("Handle", (), {"update": lambda _, data, raw: shown.append(data)})()
    monkeypatch.setattr(IPython, "get_ipython", lambda: type("Shell", (), {"kernel": None})())
    monkeypatch.setattr(IPython.display, "display", lambda *_, **__: handle)
    with display(enabled=True) as show:
        show(f"{NASTY}: 3 of 12 realisations")
    assert '<progress value="3" max="12">' in shown[0]["text/html"]
    assert NASTY not in shown[0]["text/html"]
    assert shown[-1] == {"text/plain": ""}
