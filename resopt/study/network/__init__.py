"""TODO."""

from resopt.study.network.assembly import Layout, lay_out
from resopt.study.network.daily_controls import read_choices, read_prices
from resopt.study.network.elements import Bounds, Parts
from resopt.study.network.entries import SETTINGS, Entry, entries_of, members_of, noun_of
from resopt.study.network.fluid_and_wells import Inflow, read_fluid, read_vessels, read_wells
from resopt.study.network.vfp_generation import read_request, table_text

__all__ = [
    "SETTINGS",
    "Bounds",
    "Entry",
    "Inflow",
    "Layout",
    "Parts",
    "entries_of",
    "lay_out",
    "members_of",
    "noun_of",
    "read_choices",
    "read_fluid",
    "read_prices",
    "read_request",
    "read_vessels",
    "read_wells",
    "table_text",
]
