"""How models, studies and results show themselves in a notebook, and their plots."""

import contextlib
from typing import TYPE_CHECKING, Any

import xarray as xr
from xarray.plot.accessor import DatasetPlotAccessor

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Plots(DatasetPlotAccessor):
    __slots__ = ()

    def __call__(self, name: str | None = None) -> "Figure":  # type: ignore[override]
        """One of the report's figures; by default that of the plan. A wrong name lists them."""
        from resopt.report.figures import figure_of_result

        return figure_of_result(self._ds, name)


class Result(xr.Dataset):
    """A dataset whose `plot` can also be called, and whose display opens with the decision."""

    __slots__ = ()

    @property
    def plot(self) -> Any:  # type: ignore[override]
        """Call it for a figure of the report. It has xarray's own methods too."""
        return _Plots(self)

    def _repr_html_(self) -> str:
        from resopt.report import decision

        # A part of a result has the class of the whole, and may lack what the decision is read from.
        with contextlib.suppress(KeyError, ValueError, IndexError, TypeError):
            return f"{decision(self)}<details><summary>The dataset</summary>{super()._repr_html_()}</details>"
        return super()._repr_html_()


def as_result(data: xr.Dataset) -> Result:
    """The same variables, in the same order."""
    return Result(data.data_vars, data.coords, data.attrs)
