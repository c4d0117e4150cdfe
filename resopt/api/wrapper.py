"""The base of the public classes, each of which wraps the internal data that the rest of resopt works on."""

from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, overload

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Contents = TypeVar("Contents")


class Wrapper(Generic[Contents]):
    """The base of a public model or study, which keeps the validated internal data out of the public interface."""

    _contents: Contents

    def __resopt_contents__(self) -> Contents:
        """Return the wrapped internal data. Code inside resopt calls `unwrap`, which calls this method."""
        return self._contents

    def __resopt_fill__(self, contents: Contents) -> Self:
        """Store internal data that is validated already. Code inside resopt calls `wrap`, which calls this method."""
        self._contents = contents
        return self

    def __repr__(self) -> str:
        return repr(self._contents)

    def _repr_html_(self) -> str:
        """Return the summary that `resopt check` prints as an HTML table, for a notebook."""
        from resopt.report import render_input_summary

        return f"<b>{type(self).__name__}</b>{render_input_summary(self._contents)}"

    def plot(self) -> "Figure":
        """Draw the model or the study as it stands, without running anything.

        Returns:
            A Matplotlib figure that pyplot does not manage. It shows maps of the rock with the wells for a model or a
            long-term study, the nodes and elements for a network, and the plants and pipelines for a plant study.
        """
        from resopt.report import plot_input

        return plot_input(self._contents)


Public = TypeVar("Public", bound=Wrapper)


def wrap(public_class: type[Public], contents: Any) -> Public:
    """Return a study of a public class, such as `Study`, around internal data that is validated already."""
    return object.__new__(public_class).__resopt_fill__(contents)


@overload
def unwrap(given: Wrapper[Contents]) -> Contents: ...
@overload
def unwrap(given: Contents) -> Contents: ...
def unwrap(given: Any) -> Any:
    """Return the internal data of a public model or study. Any other value is returned unchanged."""
    return given.__resopt_contents__() if isinstance(given, Wrapper) else given
