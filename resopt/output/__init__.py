"""Writing the files of results and verifications, so that no input or earlier result is ever lost.

- `result_files`: the folder of a result, and the table that says which files each kind of result has.
- `verification_files`: the folder of a verification.
- `file_formats`: the CSV, netCDF and JSON writers that both share.

To add a file to a result, write the file in the function for that kind of result, and add its name to `_RESULT_FILES`.
"""

from resopt.output.result_files import (
    VERIFICATION_FOLDER,
    StartReport,
    prepare_result_folder,
    start_report_here,
    write_result,
)
from resopt.output.verification_files import prepare_comparison_folder, write_comparison

__all__ = [
    "VERIFICATION_FOLDER",
    "StartReport",
    "prepare_comparison_folder",
    "prepare_result_folder",
    "start_report_here",
    "write_comparison",
    "write_result",
]
