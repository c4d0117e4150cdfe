"""The digest of the source code, which makes stored programs stale after an edit."""

from pathlib import Path

import pytest

from resopt.parallel.compilation_cache import TRACED_SOURCE_FOLDERS, hash_sources


@pytest.mark.parametrize("package", ["reservoir", "network"])
def test_an_edit_in_a_subfolder_of_a_simulator_changes_the_digest(package, monkeypatch):
    """The edit is simulated in the reading of the file, so that the real source is never written to."""
    (folder,) = (each for each in TRACED_SOURCE_FOLDERS if each.name == package)
    edited = folder / "solver" / "newton.py"
    before = hash_sources(TRACED_SOURCE_FOLDERS)
    assert hash_sources(TRACED_SOURCE_FOLDERS) == before
    read_bytes = Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read_bytes(path) + (b"# edit" if path == edited else b""))
    assert hash_sources(TRACED_SOURCE_FOLDERS) != before


def test_the_whole_problem_package_is_hashed():
    assert ("resopt", "problem") in [folder.parts[-2:] for folder in TRACED_SOURCE_FOLDERS]


def test_a_new_module_changes_the_digest_and_bytecode_does_not(tmp_path):
    (tmp_path / "deep" / "deeper").mkdir(parents=True)
    before = hash_sources([tmp_path])
    (tmp_path / "deep" / "module.pyc").write_text("bytecode")
    assert hash_sources([tmp_path]) == before
    (tmp_path / "deep" / "deeper" / "module.py").write_text("A = 1")
    assert hash_sources([tmp_path]) != before
