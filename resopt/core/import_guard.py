"""Our numerical packages have common names, which a user's own files can hide."""

import importlib.util
from pathlib import Path


def check() -> None:
    """Raise ImportError if `network` or `reservoir` would not be ours."""
    for name in ("network", "reservoir"):
        spec = importlib.util.find_spec(name)
        ours = Path(__file__).resolve().parents[2] / name / "__init__.py"
        if spec is not None and (spec.origin is None or Path(spec.origin).resolve() != ours):
            raise ImportError(f"{spec.origin or name} hides resopt's own package '{name}'; rename or move it")
