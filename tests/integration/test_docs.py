"""The manual against the product."""

import json
import re
import runpy
import shutil
import tomllib

import jsonschema
import nbclient
import nbformat
import numpy as np
import pytest
from helpers.support import ESP5_DECK, ROOT
from typer.testing import CliRunner

import resopt
from resopt.cli.main import app
from resopt.problem import QUANTITIES
from resopt.schema import build_editor_schema, study
from resopt.schema import network as network_schema
from resopt.schema import plants as plant_schema


def page(name):
    return (ROOT / "docs" / name).read_text()


def blocks(name, language):
    return re.findall(f"```{language}\n(.*?)```", page(name), re.DOTALL)


@pytest.mark.slow
def test_the_python_examples_run():
    names = {}
    exec("\n".join(blocks("python.md", "python")), names)
    assert names["result"].attrs["status"] == "optimal"
    assert names["balanced"].attrs["status"] == "optimal"
    assert names["balanced"]["field_oil_total"][-1] == names["balanced"].attrs["objective"]
    assert names["gradient"].shape == (3, 3, 5, 6)
    assert np.isfinite(names["gradient"]).all()


def test_the_study_examples_load(tmp_path):
    text = "\n".join(blocks("study.md", "toml"))
    (tmp_path / "study.toml").write_text(text)
    assert resopt.load_study(tmp_path / "study.toml", deck=ESP5_DECK).settings.keys() == tomllib.loads(text).keys() - {
        "format",
        "deck",
    }
    (tmp_path / "network.toml").write_text(blocks("network.md", "toml")[0])
    assert isinstance(resopt.load_study(tmp_path / "network.toml"), resopt.NetworkStudy)
    daily = tomllib.loads(blocks("daily.md", "toml")[0])
    assert resopt.load_example("gaslift16").replace(**daily).settings["routing"] == {"max_changes": 3}
    plants = resopt.optimize(resopt.PlantStudy(**tomllib.loads(blocks("plants.md", "toml")[0])))
    assert plants["plant_running"].sel(plan="best").values.tolist() == [[1, 0]]


def test_the_ensemble_the_sweep_and_the_starts_load(tmp_path):
    example = ROOT / "studies" / "esp5-robust"
    ensemble, sweep, starts = blocks("ensembles.md", "toml")
    for number, source in (("10", "PERM-01.INC"), ("22", "PERM-02.INC"), ("62", "PERM-03.INC")):
        (folder := tmp_path / f"realization-{number}").mkdir()
        shutil.copy(example / source, folder / "PERM.INC")
    (tmp_path / "ROBUST.DATA").write_text((example / "ROBUST.DATA").read_text().replace("PERM-01.INC", "PERM.INC"))
    before, after = re.split(r"\[ensemble\]\n.*?\n\n", (example / "study.toml").read_text(), flags=re.DOTALL)
    (tmp_path / "study.toml").write_text("\n".join((before, after, ensemble, sweep, starts)))
    checked = CliRunner().invoke(app, ["check", str(tmp_path / "study.toml")])
    assert checked.exit_code == 0
    # The manual sweeps three oil prices and two pumps.
    assert "6 cases" in checked.output
    assert "1 of them held out" in checked.output


@pytest.mark.slow
def test_the_readme_goes_from_a_deck_to_a_plotted_plan_in_ten_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks("../README.md", "sh")[-1].splitlines():
        assert CliRunner().invoke(app, line.split()[1:]).exit_code == 0, line
    (code,), names = blocks("../README.md", "python"), {}
    exec(code, names)
    assert len(code.splitlines()) <= 10
    assert names["result"].attrs["status"] == "optimal"
    assert (tmp_path / "plan.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "studies" / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_its_plan(path, tmp_path):
    notebook = nbformat.read(path, 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert any("<b>optimal</b>" in output.get("data", {}).get("text/html", "") for output in outputs)


def test_the_published_schema_is_current():
    assert json.loads(page("study.schema.json")) == build_editor_schema()


def test_the_schema_takes_every_study_but_no_misspelt_key():
    validator = jsonschema.Draft202012Validator(build_editor_schema())
    for path in [*ROOT.glob("studies/*/study.toml"), *ROOT.glob("tests/data/*/study.toml")]:
        tables = json.loads(json.dumps(tomllib.loads(path.read_text()), default=str))
        assert validator.is_valid(tables), path
        assert not validator.is_valid(tables | {"solver": {"max_second": 1}}), path


def test_every_name_is_documented():
    sections = (*vars(study).values(), *vars(network_schema).values(), *vars(plant_schema).values())
    keys = {key for section in sections if hasattr(section, "model_fields") for key in section.model_fields}
    text = "".join(map(page, ("study.md", "network.md", "ensembles.md", "daily.md", "plants.md")))
    assert [key for key in (*keys, *QUANTITIES) if not re.search(rf"[`.\[]{key}[`.\]]", text)] == []
    assert [name for name in resopt.__all__ if f"`{name}" not in page("python.md")] == []


def test_the_keyword_table_is_current():
    assert page("keywords.md") == runpy.run_path(str(ROOT / "docs" / "keywords.py"))["page"]()
