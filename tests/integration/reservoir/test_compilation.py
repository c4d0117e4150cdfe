"""Models and studies of equal sizes share their compiled programs."""

import re

import jax
import numpy as np
from helpers.support import SMALL_DECK, edited, small_model

import reservoir
import resopt
from resopt.api.wrapper import unwrap


def test_other_values_compile_nothing(small_study, small_optimum, tmp_path):
    model = small_model(
        tmp_path, "12*120", "12*3", "PERMZ 0.1", "PERMZ 7", "30*0.22", "30*0.1", "150 1* 400", "90 1* 300"
    )
    settings = small_study.settings
    settings["economics"] |= {"oil_price": 500}
    settings["controls"] = [control | {"min": 1.1 * control["min"]} for control in settings["controls"]]
    resopt.simulate(small_study)
    compiled = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            compiled.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        result = resopt.optimize(resopt.Study(model, **settings))
        assert compiled == []
        assert result.attrs["iterations"] > 1
        # A new function shows that the listener does hear compilations.
        jax.jit(lambda x: x + 1)(1)
        assert len(compiled) == 1
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_a_model_in_a_larger_box_shares_the_simulator_and_the_results(tmp_path):
    model = small_model(tmp_path)
    # Four layers and five rows of inactive cells follow the model's own.
    text = edited(SMALL_DECK, "6 5 3 /", "6 10 7 /", "TOPS\n 30*", "TOPS\n 60*")
    for keyword, filler in (
        ("DX", 40),
        ("DY", 50),
        ("DZ", 4),
        ("ACTNUM", 0),
        ("PORO", 0.2),
        ("PERMX", 1),
        ("PRESSURE", 200),
        ("SWAT", 0.3),
    ):
        record = re.search(rf"\n{keyword}\n([^/]*)/", text)[1]
        words = [word.rpartition("*") for word in record.split()]
        values = np.repeat([float(word[2]) for word in words], [int(word[0] or 1) for word in words]).reshape(3, 5, 6)
        padded = np.pad(values, ((0, 4), (0, 5), (0, 0)), constant_values=filler)
        text = text.replace(f"\n{keyword}\n{record}", f"\n{keyword}\n" + "".join(f"{x:g}\n" for x in padded.ravel()))
    (tmp_path / "LARGE.DATA").write_text(text)
    large = resopt.read_deck(tmp_path / "LARGE.DATA")
    shapes = [jax.tree.map(np.shape, reservoir.discretise(unwrap(each).reservoir)) for each in (model, large)]
    assert shapes[0] == shapes[1]
    small_result, large_result = map(resopt.simulate, (model, large))
    np.testing.assert_allclose(large_result["oil_rate"], small_result["oil_rate"], rtol=1e-6)
    np.testing.assert_allclose(large_result["cell_pressure"][:, :3, :5], small_result["cell_pressure"], rtol=1e-6)
    assert large_result["cell_pressure"][-1].count() == 88
