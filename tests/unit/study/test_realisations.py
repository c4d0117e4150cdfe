"""Finding and naming the include files of an ensemble."""

import pytest

from resopt.core.errors import InputError
from resopt.schema import InputContext
from resopt.study.realisations import find_include_files


def find_files(folder):
    return find_include_files(
        InputContext("ensemble", "metric"), folder / "FIELD.DATA", {"PERM.INC": ["run-*/PERM.INC"]}
    )


def test_realisations_are_named_by_what_differs_and_sorted_by_number(tmp_path):
    for name in ("run-10", "run-2"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "PERM.INC").touch()
    assert list(find_files(tmp_path)) == ["run-2", "run-10"]
    (tmp_path / "run-3").mkdir()
    with pytest.raises(InputError, match=r"run-3 has no PERM\.INC"):
        find_files(tmp_path)
