"""Switching JAX to 64-bit numbers without importing it, which would take a second."""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _OnImport:
    """Waits among the import system's finders until JAX has been loaded."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        others = (finder.find_spec(name, path, target) for finder in sys.meta_path if not isinstance(finder, _OnImport))
        spec: Any = next(filter(None, others), None) if name == "jax" else None
        if spec is not None:
            load = spec.loader.exec_module

            def load_and_switch(module: ModuleType) -> None:
                load(module)
                sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self]
                switch()

            spec.loader.exec_module = load_and_switch
        return spec


def switch() -> None:
    """Now if JAX is loaded, or else as soon as it is."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        sys.meta_path.insert(0, _OnImport())
