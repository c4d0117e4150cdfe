"""The manual against the product."""

import re
import runpy
import tomllib

import numpy as np
from support import ESP5_DECK, ROOT

import resopt
from resopt.control._quantities import QUANTITIES
from resopt.io.network import _schema as network_schema
from resopt.io.study import _schema


def page(name):
    return (ROOT / "docs" / name).read_text()


def blocks(name, language):
    return re.findall(f"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_python_examples_run():
    names = {}
    exec("\n".join(blocks("python.md", "python")), names)
    assert names["result"].attrs["status"] == names["balanced"].attrs["status"] == "optimal"
    assert names["balanced"]["field_oil_total"][-1] == names["balanced"].attrs["objective"]
    assert names["gradient"].shape == (3, 3, 5, 6) and np.isfinite(names["gradient"]).all()


def test_the_study_examples_load(tmp_path):
    text = "\n".join(blocks("study.md", "toml"))
    (tmp_path / "study.toml").write_text(text)
    assert resopt.load_study(tmp_path / "study.toml", deck=ESP5_DECK).settings.keys() == tomllib.loads(text).keys() - {
        "format",
        "deck",
    }
    (tmp_path / "network.toml").write_text(blocks("network.md", "toml")[0])
    assert isinstance(resopt.load_study(tmp_path / "network.toml"), resopt.NetworkStudy)


def test_every_name_is_documented():
    sections = (*vars(_schema).values(), *vars(network_schema).values())
    keys = {key for section in sections if hasattr(section, "model_fields") for key in section.model_fields}
    text = "".join(map(page, ("study.md", "network.md", "ensembles.md")))
    assert [key for key in (*keys, *QUANTITIES) if not re.search(rf"[`.\[]{key}[`.\]]", text)] == []
    assert [name for name in resopt.__all__ if f"`{name}" not in page("python.md")] == []


def test_the_keyword_table_is_current():
    assert page("keywords.md") == runpy.run_path(str(ROOT / "docs" / "keywords.py"))["page"]()
