"""The faces of analytic aquifers in whole decks."""

from helpers.decks import read_field
from helpers.fields import records

from resopt.api.wrapper import unwrap


def test_inner_faces_join_an_aquifer_only_when_asked(tmp_path):
    aquifer = records("AQUFETP", "1 2030 210 5e7 1e-4 30")
    for inner, faces in (("NO", 20), ("YES", 40)):
        model = read_field(tmp_path, solution=aquifer + records("AQUANCON", f"1 1 2 1 4 1 5 I- 2* {inner}"))
        assert len(unwrap(model).reservoir.aquifers.cell) == faces
