"""The kind of a result, which decides how the result is summarised, drawn and written."""

import enum

import xarray as xr


class ResultKind(enum.Enum):
    """The kinds of dataset that resopt returns."""

    VERIFICATION = "verification"
    """A plan beside its replay in another simulator."""
    SWEEP = "sweep"
    """The cases of a parameter sweep over a long-term study."""
    PLANTS = "plants"
    """The loading of separation plants."""
    NETWORK = "network"
    """The steady state of a network, with or without a daily optimisation."""
    LONG_TERM = "long-term"
    """A reservoir simulation or a long-term plan, for one model or for an ensemble."""


_DIMENSION_OF_KIND = {
    ResultKind.VERIFICATION: "source",
    ResultKind.SWEEP: "case",
    ResultKind.PLANTS: "plant",
    ResultKind.NETWORK: "element",
}
"""The dimension that marks each kind. The first entry that a result has decides."""


def result_kind(result: xr.Dataset) -> ResultKind:
    """Return the kind of a result.

    The kind is read from the dimensions, so that it is right for the files of every release, and for one case that a
    user has selected from a sweep.
    """
    for kind, dimension in _DIMENSION_OF_KIND.items():
        if dimension in result.dims:
            return kind
    return ResultKind.LONG_TERM


def is_ensemble(result: xr.Dataset) -> bool:
    """Return whether a result holds several realisations of the reservoir."""
    return "realisation" in result.dims
