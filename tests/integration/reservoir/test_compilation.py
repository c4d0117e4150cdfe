"""Models and studies of equal sizes share their compiled programs."""

import jax
from helpers.support import small_model

import resopt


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
