"""A user's file that hides one of resopt's packages is reported."""

import subprocess
import sys


def test_a_users_own_network_module_is_named(tmp_path):
    (tmp_path / "network.py").write_text("")
    done = subprocess.run([sys.executable, "-c", "import resopt"], cwd=tmp_path, capture_output=True, text=True)
    assert "network.py hides resopt's own package 'network'" in done.stderr
