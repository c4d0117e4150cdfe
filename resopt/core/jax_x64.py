"""Enabling double precision in JAX without importing JAX, which would take a second."""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _JaxImportHook:
    """A finder on `sys.meta_path` that enables double precision once JAX is imported, and then removes itself."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Return JAX's module spec with a loader that also enables double precision, or None for any other module."""
        if name != "jax":
            return None
        other_finders = (finder for finder in sys.meta_path if not isinstance(finder, _JaxImportHook))
        specs = (finder.find_spec(name, path, target) for finder in other_finders)
        spec: Any = next(filter(None, specs), None)
        if spec is None:
            return None
        load = spec.loader.exec_module

        def load_and_enable(module: ModuleType) -> None:
            load(module)
            sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self]
            enable_x64()

        spec.loader.exec_module = load_and_enable
        return spec


def enable_x64() -> None:
    """Make JAX use 64-bit numbers: at once if JAX is imported already, or else as soon as JAX is imported."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        sys.meta_path.insert(0, _JaxImportHook())
