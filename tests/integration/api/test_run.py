"""What `simulate`, `optimize` and `evaluate` do for every kind of study."""

import logging

import pytest
from helpers.support import SAMPLES

import resopt


@pytest.fixture(scope="module")
def plants():
    return resopt.load_study(SAMPLES.parent / "plants" / "study.toml")


def test_a_kind_that_lacks_an_operation_is_named_by_its_public_class(small_study, plants):
    with pytest.raises(resopt.InputError, match=r"optimize needs a Study.*, not Model;"):
        resopt.optimize(small_study.model)
    with pytest.raises(resopt.InputError, match=r"evaluate needs a Study.*, not PlantStudy;"):
        resopt.evaluate(plants)


@pytest.mark.parametrize(
    "options", [{"resume": True}, {"checkpoint": "file.npz"}, {"start": "results"}, {"workers": 2}], ids=str
)
def test_an_option_that_plants_do_not_take_is_named(plants, options):
    (name,) = options
    with pytest.raises(resopt.InputError, match=f"leave out {name}"):
        resopt.optimize(plants, **options)


def test_the_start_and_the_end_of_a_run_are_logged(plants, caplog):
    with caplog.at_level(logging.INFO, logger="resopt"):
        result = resopt.simulate(plants)
    started, ended = (record.getMessage() for record in caplog.records if record.name == "resopt.api.run")
    assert started.startswith("Started the simulation of")
    assert ended.endswith(f"with the status {result.attrs['status']}.")


def test_a_verification_is_not_saved_as_a_result(tmp_path):
    comparison = resopt.load_result(SAMPLES.parent / "verification" / "verification.nc")
    with pytest.raises(resopt.InputError, match="a verification cannot be saved as a result"):
        resopt.save_result(comparison, tmp_path)
