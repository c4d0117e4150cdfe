"""The dataset class of results, which adds the report's figures and a notebook display to `xarray.Dataset`."""

import contextlib
from typing import TYPE_CHECKING, Any

import xarray as xr
from xarray.plot.accessor import DatasetPlotAccessor

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _ResultPlotAccessor(DatasetPlotAccessor):
    """The `plot` attribute of a result: xarray's plotting methods, and a call that draws a figure of the report."""

    __slots__ = ()

    def __call__(self, name: str | None = None) -> "Figure":  # type: ignore[override]
        """Draw one of the report's figures.

        Args:
            name: The figure, such as "rates" or "saturation". The default is the main figure of the kind of result.

        Returns:
            A Matplotlib figure that pyplot does not manage.

        Raises:
            InputError: The result has no such figure. The message suggests names.
        """
        from resopt.report import plot_result

        return plot_result(self._ds, name)


class Result(xr.Dataset):
    """A result dataset, whose `plot` can also be called, and whose notebook display opens with the recommendation."""

    __slots__ = ()

    @property
    def plot(self) -> Any:  # type: ignore[override]
        """The plotting accessor: `plot(name)` draws a figure of the report, and its methods are xarray's own."""
        return _ResultPlotAccessor(self)

    def _repr_html_(self) -> str:
        """Return the report's recommendation as HTML for a notebook, with xarray's own display folded below."""
        from resopt.report import render_recommendation

        # A selection from a result has the class of the whole, and may lack what the recommendation is read from.
        with contextlib.suppress(KeyError, ValueError, IndexError, TypeError):
            recommendation = render_recommendation(self)
            return f"{recommendation}<details><summary>The dataset</summary>{super()._repr_html_()}</details>"
        return super()._repr_html_()


def as_result(dataset: xr.Dataset) -> Result:
    """Return a plain dataset as a `Result`, with the same variables in the same order and no copy of their values."""
    return Result(dataset.data_vars, dataset.coords, dataset.attrs)
