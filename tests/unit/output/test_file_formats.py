"""The CSV and JSON writers."""

import json

import numpy as np
import xarray as xr

from resopt.output.file_formats import write_attributes, write_table


def test_a_table_has_no_formulas_and_leaves_nan_empty(tmp_path):
    write_table([["=cmd", -1.5, np.nan, 1 / 3]], tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == "'=cmd,-1.5,,0.3333333333\n"


def test_attributes_are_strict_json(tmp_path):
    write_attributes(xr.Dataset(attrs={"objective": np.float64("nan"), "iterations": np.int64(3)}), tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text()) == {"objective": None, "iterations": 3}
