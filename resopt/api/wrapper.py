"""The base of the public classes, each of which wraps one frozen dataclass that the rest of resopt works on."""

from html import escape
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, overload

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Contents = TypeVar("Contents")


class Wrapper(Generic[Contents]):
    """A public model or study, which keeps its validated contents out of the public interface."""

    _contents: Contents

    def __resopt_contents__(self) -> Contents:
        """Return the wrapped dataclass. Code inside resopt calls `unwrap` for it."""
        return self._contents

    def __resopt_fill__(self, contents: Contents) -> Self:
        """Take contents that have been validated already. Code inside resopt calls `wrap` for it."""
        self._contents = contents
        return self

    def __repr__(self) -> str:
        return repr(self._contents)

    def _repr_html_(self) -> str:
        from resopt.report import describe

        rows = (map(escape, line.partition(": ")[::2]) for line in describe(self._contents))  # type: ignore[arg-type]
        cells = "".join('<tr><th>{}</th><td style="text-align: left">{}</td></tr>'.format(*row) for row in rows)
        return f"<b>{type(self).__name__}</b><table>{cells}</table>"

    def plot(self) -> "Figure":
        """The rock and the wells from above, a network's elements, or the plants and their pipelines."""
        from resopt.report.figures import figure_of_source  # Matplotlib is slow to import.

        return figure_of_source(self._contents)


Public = TypeVar("Public", bound=Wrapper)


def wrap(kind: type[Public], contents: Any) -> Public:
    """Return a public object of the class `kind` around contents that have been validated already."""
    return object.__new__(kind).__resopt_fill__(contents)


@overload
def unwrap(given: Wrapper[Contents]) -> Contents: ...
@overload
def unwrap(given: Contents) -> Contents: ...
def unwrap(given: Any) -> Any:
    """Return the contents of a public model or study. Any other value is returned as it is."""
    return given.__resopt_contents__() if isinstance(given, Wrapper) else given
