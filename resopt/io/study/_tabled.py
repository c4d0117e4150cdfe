"""What the studies without a reservoir have in common."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, Self

from resopt._display import Shown
from resopt.io.study._section import Section


class Tabled(Shown, ABC):
    """A study that its tables state in full."""

    _path: Path | None
    _settings: Section

    def __init__(self, **settings: Any) -> None:
        self._build(settings, None)

    @abstractmethod
    def _build(self, given: dict[str, Any], path: Path | None) -> None:
        """Check the tables, whose files are found from the folder of `path`."""

    @classmethod
    def _of_file(cls, given: dict[str, Any], path: Path | None) -> Self:
        (study := object.__new__(cls))._build(given, path)
        return study

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the tables that were given."""
        return self._settings.model_dump(exclude_unset=True)

    def replace(self, **changes: Any) -> Self:
        """A study with other values for some arguments. Each table is replaced whole; None removes it."""
        given = {key: value for key, value in (self.settings | changes).items() if value is not None}
        return self._of_file(given, self._path)
