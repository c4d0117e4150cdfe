"""The data that a plant study is built into."""

import dataclasses
import pickle
import weakref

import pytest

import resopt
from resopt.study import build_plant_study

TABLES = {
    "plants": [{"name": "A"}],
    "rates": [{"month": "May", "plant": "A", "oil_rate": 100, "gas_rate": 5000}],
    "gas_equivalent": 1000,
    "economics": {"electricity_price": 0.5},
}


def test_gas_counts_as_its_oil_equivalent():
    assert build_plant_study(TABLES, None).months.rates.tolist() == [[[100, 0, 5]]]


def test_the_data_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        build_plant_study(TABLES, None).source = "another"


def test_studies_of_equal_tables_are_different_keys_of_a_weak_dictionary():
    studies = [build_plant_study(TABLES, None) for _ in range(2)]
    assert len(weakref.WeakKeyDictionary(dict.fromkeys(studies))) == 2


def test_the_public_study_can_be_pickled():
    study = resopt.PlantStudy(**TABLES)
    assert pickle.loads(pickle.dumps(study)).settings == study.settings
