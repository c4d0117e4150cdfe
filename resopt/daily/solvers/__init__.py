"""Solvers of the daily model."""

from resopt.daily.solvers.iis import conflict_of
from resopt.daily.solvers.nlp import Correction, Found, Nlp
from resopt.daily.solvers.registry import SOLVERS
from resopt.daily.solvers.routing_heuristics import best_routing

__all__ = ["SOLVERS", "Correction", "Found", "Nlp", "best_routing", "conflict_of"]
