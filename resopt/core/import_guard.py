"""A check that no file of the user's hides the packages `network` and `reservoir`, whose names are common."""

import importlib.util
from pathlib import Path


def check_packages_not_hidden() -> None:
    """Raise `ImportError` if importing `network` or `reservoir` would give anything but resopt's own package."""
    install_folder = Path(__file__).resolve().parents[2]
    for name in ("network", "reservoir"):
        spec = importlib.util.find_spec(name)
        expected = install_folder / name / "__init__.py"
        if spec is not None and (spec.origin is None or Path(spec.origin).resolve() != expected):
            raise ImportError(f"{spec.origin or name} hides resopt's own package '{name}'; rename or move it")
