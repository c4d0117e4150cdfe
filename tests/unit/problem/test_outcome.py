"""Indexing an outcome by quantity and element."""

import numpy as np
import pytest

from resopt import InputError, Outcome

OUTCOME = Outcome({"oil_rate": np.array([[1, 2], [3, 4]]), "npv": np.array(5)}, (("well", ("P1", "P2")),))


def test_an_element_selects_its_column():
    assert OUTCOME["oil_rate", "P2"].tolist() == [2, 4]


@pytest.mark.parametrize("key", ["oil_rat", ("oil_rate", "P3"), ("npv", "P1")])
def test_an_unknown_quantity_or_element_is_refused(key):
    with pytest.raises(InputError, match="has no"):
        OUTCOME[key]
