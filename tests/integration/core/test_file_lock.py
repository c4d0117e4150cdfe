"""A live run keeps others out of its folder, and a dead one never does."""

import json
import subprocess
import sys

import pytest

import resopt
from resopt.core import file_lock
from resopt.core.file_lock import lock_exclusively

HOLDER = f"""
import sys, pathlib
from resopt.core.file_lock import {lock_exclusively.__name__} as lock
with lock(pathlib.Path(sys.argv[1])):
    print("claimed", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def holder(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "claimed\n"
        yield process
        process.kill()


@pytest.mark.parametrize("is_elsewhere", [False, True])
def test_a_run_keeps_its_folder_until_it_is_killed(tmp_path, holder, monkeypatch, is_elsewhere):
    if is_elsewhere:
        monkeypatch.setattr(file_lock, "_identify_machine", lambda: "another machine")
    with pytest.raises(resopt.InputError, match="another run is writing there"), lock_exclusively(tmp_path):
        pass
    holder.kill()
    holder.wait()
    assert (tmp_path / ".lock").exists()
    monkeypatch.setattr(file_lock, "_PATIENCE_SECONDS", 0.3)
    with lock_exclusively(tmp_path), pytest.raises(resopt.InputError, match="another run"), lock_exclusively(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["", "12345\nnode-7\n", "[1, 2]", json.dumps(["gone", 1, 0.0, "claim", 7])])
def test_any_leftover_marker_is_taken_over(tmp_path, monkeypatch, text):
    monkeypatch.setattr(file_lock, "_PATIENCE_SECONDS", 0.3)
    (tmp_path / ".lock").write_text(text)
    with lock_exclusively(tmp_path):
        assert (tmp_path / ".lock").read_text() != text
