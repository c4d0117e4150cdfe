"""The public model is an immutable value."""

import dataclasses
import datetime
import pickle

import numpy as np
import pytest

import resopt
from resopt.api.wrapper import unwrap


def test_a_model_cannot_be_changed(small_study):
    with pytest.raises(dataclasses.FrozenInstanceError):
        small_study.model.wells = ()
    with pytest.raises(dataclasses.FrozenInstanceError):
        small_study.model.note = "mine"


def test_a_study_gives_back_a_model_that_is_the_same_object(small_study):
    assert resopt.Study(small_study.model).model is small_study.model
    assert small_study.replace(title="Another").model is small_study.model


def test_a_field_that_is_replaced_reaches_the_study(small_study):
    start = datetime.datetime(2040, 1, 1)
    later = dataclasses.replace(small_study.model, start=start)
    assert unwrap(resopt.Study(later)).start_date == start
    assert small_study.model.start != start


def test_a_model_survives_pickling(small_study):
    copy = pickle.loads(pickle.dumps(small_study.model))
    assert repr(copy) == repr(small_study.model)
    np.testing.assert_array_equal(copy.permeability, small_study.model.permeability)
