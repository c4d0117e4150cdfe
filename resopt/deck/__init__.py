"""TODO."""

from resopt.deck.controls import INJECTOR_MODES, PRODUCER_MODES
from resopt.deck.lexer import Lexer
from resopt.deck.read import announced, ignored_names, interpret, read_model, read_schedule_text
from resopt.deck.schedule_state import NO_BHP_LIMIT, is_no_bhp_limit
from resopt.deck.steps import MAX_STEPS
from resopt.deck.tables import lengthened, resampled, stacked
from resopt.deck.vfp import header_of, values_of
from resopt.deck.writing import keyword_lines, list_keyword, quoted, time_steps

__all__ = [
    "INJECTOR_MODES",
    "MAX_STEPS",
    "NO_BHP_LIMIT",
    "PRODUCER_MODES",
    "Lexer",
    "announced",
    "header_of",
    "ignored_names",
    "interpret",
    "is_no_bhp_limit",
    "keyword_lines",
    "lengthened",
    "list_keyword",
    "quoted",
    "read_model",
    "read_schedule_text",
    "resampled",
    "stacked",
    "time_steps",
    "values_of",
]
