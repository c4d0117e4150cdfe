"""TODO."""

from resopt.output.result_files import VERIFICATION, Draw, draw_here, prepare_folder, write_result
from resopt.output.verification_files import prepare_comparison_folder, write_comparison

__all__ = [
    "VERIFICATION",
    "Draw",
    "draw_here",
    "prepare_comparison_folder",
    "prepare_folder",
    "write_comparison",
    "write_result",
]
