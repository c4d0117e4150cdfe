"""Which figures a result, a model or a study has."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import matplotlib as mpl
import xarray as xr
from matplotlib.figure import Figure

from resopt._errors import InputError, suggestion
from resopt.io._spread import COUNTED, mean_of
from resopt.report import _network, _plants, _plots, _sources, _spread, _verification


class Plot(NamedTuple):
    """One that has yet to be drawn."""

    heading: str
    draw: Callable[[], Figure]


_OF_PLANS = {
    "controls": ("Controls", "control", _plots.controls),
    "rates": ("Rates and pressures", "time", _plots.rates),
    "pumps": ("Pumps across their envelopes", "pump", _plots.pump_paths),
    "chokes": ("Chokes", "choke", _plots.chokes),
    "saturation": ("Water saturation", "state_time", _plots.saturation),
    "search": ("Progress of the search", "iteration", _plots.convergence),
}


@contextmanager
def styled() -> Iterator[None]:
    """Figures are made and saved within this."""
    with mpl.rc_context(_plots.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def png(figure: Figure) -> bytes:
    """Its picture."""
    with styled():
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=100, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def plots_of(result: xr.Dataset) -> dict[str, Plot]:
    """By name, the main one first."""
    if "source" in result.dims:
        plots = {
            "field": Plot("The field's rates", partial(_verification.field_rates, result)),
            "wells": Plot("The wells that differ most", partial(_verification.well_rates, result)),
        }
        if result.sizes["limit"]:
            plots["limits"] = Plot("The tightest limits", partial(_verification.limits, result))
        return plots
    if "case" in result.dims:
        return {"cases": Plot("Objective and oil rate of each case", partial(_spread.cases, result))}
    if "plant" in result.dims:
        first = result.isel(month=0) if "month" in result.dims else result
        return {
            "transfers": Plot("Transfers", partial(_plants.transfers, first)),
            "costs": Plot("Costs", partial(_plants.costs, result)),
        }
    if "element" in result.dims:
        plots = {"network": Plot("The network", partial(_network.drawing, result))}
        return plots | (
            {"nodal": Plot("Nodal analysis", partial(_network.nodal, result))} if result["bhp"].notnull().any() else {}
        )
    plots, mean, ensemble = {}, mean_of(result), "realisation" in result.dims
    if ensemble:
        plots["realisations"] = Plot("Across the realisations", partial(_spread.distribution, result))
        result = result.isel(realisation=result["realisation_role"].values == COUNTED)
    for name, (heading, needs, plot) in _OF_PLANS.items():
        if needs in result.coords:
            averaged = ensemble and needs in ("choke", "time", "state_time")
            plots[name] = Plot(
                heading + ", mean of the realisations" * averaged, partial(plot, mean if averaged else result)
            )
    return plots


def _for_users(draw: Callable[[], Figure]) -> Figure:
    """It shows itself in a notebook, whichever backend is on."""
    with styled():
        figure: Any = draw()
    figure._repr_png_ = partial(png, figure)
    return figure


def figure_of_result(result: xr.Dataset, name: str | None) -> Figure:
    """See `Result.plot`."""
    plots = plots_of(result)
    if (name := name or next(iter(plots), "")) not in plots:
        raise InputError(f'plot: this result has no figure "{name}"; {suggestion(name, plots)}')
    return _for_users(plots[name].draw)


def figure_of_source(source: Any) -> Figure:
    """See `Shown.plot`."""
    return _for_users(partial(_sources.figure, source))
