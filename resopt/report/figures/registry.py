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

from resopt.core.errors import InputError, suggestion
from resopt.report.figures import ensemble as _spread
from resopt.report.figures import inputs, longterm, network, plants, verification
from resopt.results import COUNTED, mean_of


class Plot(NamedTuple):
    """One that has yet to be drawn."""

    heading: str
    draw: Callable[[], Figure]


_OF_PLANS = {
    "controls": ("Controls", "control", longterm.controls),
    "rates": ("Rates and pressures", "time", longterm.rates),
    "pumps": ("Pumps across their envelopes", "pump", longterm.pump_paths),
    "chokes": ("Chokes", "choke", longterm.chokes),
    "saturation": ("Water saturation", "state_time", longterm.saturation),
    "search": ("Progress of the search", "iteration", longterm.convergence),
}


@contextmanager
def styled() -> Iterator[None]:
    """Figures are made and saved within this."""
    with mpl.rc_context(longterm.STYLE), warnings.catch_warnings():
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
            "field": Plot("The field's rates", partial(verification.field_rates, result)),
            "wells": Plot("The wells that differ most", partial(verification.well_rates, result)),
        }
        if result.sizes["limit"]:
            plots["limits"] = Plot("The tightest limits", partial(verification.limits, result))
        return plots
    if "case" in result.dims:
        return {"cases": Plot("Objective and oil rate of each case", partial(_spread.cases, result))}
    if "plant" in result.dims:
        first = result.isel(month=0) if "month" in result.dims else result
        return {
            "transfers": Plot("Transfers", partial(plants.transfers, first)),
            "costs": Plot("Costs", partial(plants.costs, result)),
        }
    if "element" in result.dims:
        plots = {"network": Plot("The network", partial(network.drawing, result))}
        return plots | (
            {"nodal": Plot("Nodal analysis", partial(network.nodal, result))} if result["bhp"].notnull().any() else {}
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
    return _for_users(partial(inputs.figure, source))
