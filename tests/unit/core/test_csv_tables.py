"""CSV tables as spreadsheets save them."""

import pytest

from resopt import InputError
from resopt.core.csv_tables import read_table


@pytest.fixture
def read(tmp_path):
    def read_cells(text, **options):
        (tmp_path / "table.csv").write_text(text)
        rows = read_table(tmp_path / "table.csv", ("name", "depth", "head"), ("depth",), ("name",), **options)
        return [row.cells for row in rows]

    return read_cells


@pytest.mark.parametrize(
    "text",
    [
        "depth (ft)\n1.5\n",
        "Depth_ft\n1.5\n",
        "depth\n[ft]\n1.5\n",
        "depth\n1.5 ft\n",
        "A title\n\ndepth in ft;\n1,5;\n",
    ],
)
def test_a_unit_may_stand_in_the_title_below_it_or_beside_the_value(read, text):
    assert read(text) == [{"depth": "1.5 ft"}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name;depth\nA;1,250\n", "may mark decimals or thousands"),
        ("depth\n1,5\n", "table.csv:2: has a value under no header"),
        ("depth,heads\n1,2\n", 'did you mean "head"'),
        ("depth,Depth (m)\n1,2\n", 'two columns "depth"'),
        ("name,depth\nA,\n", "table.csv:2: has no depth"),
        ("depth\nm\n", "has no rows below its header"),
    ],
)
def test_a_faulty_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_unknown_column_warns_unless_it_may_be_an_expected_one(read):
    with pytest.warns(UserWarning, match='the column "lift" is not known'):
        assert read("depth,lift\n1,2\n") == [{"depth": "1"}]
    with pytest.raises(InputError, match="no other gives the head"):
        read("depth,lift\n1,2\n", expected=("head",))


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
