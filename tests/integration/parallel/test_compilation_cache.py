"""The command line's cache, in processes of its own."""

import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from helpers.support import SAMPLES

import resopt
from reservoir import ReservoirState
from resopt.parallel.compilation_cache import TracedProgramCache


@pytest.mark.slow
def test_a_second_run_compiles_nothing_and_gives_the_same(tmp_path):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX")}
    environment |= {"RESOPT_CACHE": str(tmp_path / "cache")}

    def run(deck, out):
        command = [sys.executable, "-m", "resopt", "simulate", deck, "--out", tmp_path / out]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        assert "warning" not in done.stderr.lower()
        assert "<img" in (tmp_path / out / "report.html").read_text()
        return {path.name for path in (tmp_path / "cache").rglob("*")}

    first = run(SAMPLES / "SMALL.DATA", "first")
    assert sum(path.stat().st_size > 200_000 for path in (tmp_path / "cache").rglob("*-cache")) == 1
    (tmp_path / "OTHER.DATA").write_text((SAMPLES / "SMALL.DATA").read_text().replace("12*120", "12*50"))
    assert run(tmp_path / "OTHER.DATA", "second") == first
    expected = resopt.simulate(resopt.read_deck(tmp_path / "OTHER.DATA"))
    np.testing.assert_allclose(resopt.load_result(tmp_path / "second")["oil_rate"], expected["oil_rate"], rtol=1e-6)


def test_traced_programs_are_kept_within_their_cap_and_survive_damage(tmp_path):
    traced = []

    def function(state, factor):
        traced.append(1)
        return ReservoirState(state.pressure * factor, None), (jnp.sum(state.saturation),)

    def call(size, cap=10**6):
        result = TracedProgramCache(tmp_path, cap)(
            "f", function, (ReservoirState(np.ones(size), np.ones(size)), 3.0), {}
        )
        assert isinstance(result[0], ReservoirState)
        assert result[0].saturation is None
        assert result[0].pressure.tolist() == [3] * size
        assert result[1] == (size,)

    call(2)
    call(2)
    assert len(traced) == 1
    (path,) = tmp_path.iterdir()
    size = path.stat().st_size
    path.write_bytes(path.read_bytes()[:-50])
    call(2)
    assert len(traced) == 2
    for length in range(3, 8):
        call(length, cap=int(2.5 * size))
    assert len(list(tmp_path.iterdir())) == 2
    assert not path.exists()


def test_a_wrong_size_is_named():
    command, environment = [sys.executable, "-m", "resopt", "check", "A.DATA"], os.environ | {"RESOPT_CACHE_MB": "x"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "RESOPT_CACHE_MB" in done.stderr


def test_a_program_is_traced_again_after_an_edit_of_the_source(tmp_path):
    traced = []
    source = tmp_path / "package" / "solver" / "newton.py"
    source.parent.mkdir(parents=True)
    (tmp_path / "cache").mkdir()

    def function(x):
        traced.append(1)
        return (2 * x,)

    for text in ("A = 1", "A = 1", "A = 2"):
        source.write_text(text)
        TracedProgramCache(tmp_path / "cache", 10**6, [tmp_path / "package"])("f", function, (np.ones(2),), {})
    assert len(traced) == 2


@pytest.mark.slow
def test_a_script_gets_the_cache_by_one_call_even_after_jax_has_compiled(tmp_path):
    code = f"""
import sys, jax, resopt
jax.jit(abs)(1.0)
resopt.enable_cache({str(tmp_path)!r})
misses = []
jax.monitoring.register_event_listener(lambda event, **_: misses.append(event.endswith("cache_misses")))
print(float(resopt.simulate(resopt.read_deck({str(SAMPLES / "SMALL.DATA")!r}))["field_oil_total"][-1]), sum(misses))
"""
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
        ).stdout.split()
        for _ in range(2)
    )
    assert int(first[1]) > 0
    assert second == [first[0], "0"]
    assert any((tmp_path / "resopt-traced").iterdir())
