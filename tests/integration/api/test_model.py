"""The public model is an immutable value."""

import pickle

import numpy as np
import pytest

import resopt


def test_a_model_cannot_be_changed(small_study):
    with pytest.raises(AttributeError, match="immutable"):
        small_study.model.wells = ()
    with pytest.raises(AttributeError, match="immutable"):
        small_study.model.note = "mine"


def test_a_study_gives_back_a_model_that_is_the_same_key(small_study):
    assert {small_study.model: "found"}[resopt.Study(small_study.model).model] == "found"


def test_a_model_survives_pickling(small_study):
    copy = pickle.loads(pickle.dumps(small_study.model))
    assert repr(copy) == repr(small_study.model)
    np.testing.assert_array_equal(copy.permeability, small_study.model.permeability)
