"""A process that compiles study after study stays within the system's memory mappings."""

import subprocess
import sys

import pytest
from helpers.support import ROOT

SCRIPT = """
import sys
from pathlib import Path
from unittest.mock import patch
import jax
import resopt
from resopt.core import mmap_guard

def held():
    return len(Path("/proc/self/maps").read_text().splitlines())

study = resopt.load_example("gosp19")
resopt.simulate(study)
program = jax.jit(lambda x: (2 * x).sum())
program(jax.numpy.ones(1))
before = held()
for size in range(2, 40):
    program(jax.numpy.ones(size))
full = held()
limit = Path(sys.argv[1])
patch.object(mmap_guard, "_MAX_MAP_COUNT_FILE", limit).start()
limit.write_text(str(3 * full))
resopt.simulate(study)
kept = held()
limit.write_text(str(full))
resopt.simulate(study)
print(full - before, kept - before, held() - before, int(program(jax.numpy.ones(5))))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_compiled_programs_are_dropped_only_when_mappings_run_short(tmp_path):
    command = [sys.executable, "-c", SCRIPT, str(tmp_path / "limit")]
    taken, kept, left, value = map(int, subprocess.check_output(command, cwd=ROOT).split())
    assert taken > 100
    assert kept > 0.9 * taken
    assert left < 0.2 * taken
    assert value == 10
