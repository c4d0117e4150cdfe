"""Running a plan in another reservoir simulator: the command, the deck that the simulator is given, and the run."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError, SimulationError
from resopt.deck import Lexer, format_keyword, format_time_steps, quote_name
from resopt.problem import ModelData
from resopt.study import TIME_TOLERANCE_DAYS

DECK_NAME = "REPLAY.DATA"
"""The name of the deck that is written for the simulator."""
WELL_RATE_VECTORS = ("WOPR", "WWPR", "WWIR", "WGPR", "WGIR", "WBHP")
"""The summary vectors of each well's rates and BHP that the deck asks for, in the order of `reservoir.WellOutput`."""
WELL_TOTAL_VECTORS = ("WOPT", "WWPT", "WWIT", "WGPT", "WGIT")
"""The summary vectors of each well's cumulative volumes that the deck asks for, in the same order."""
GAS_VECTORS = ("WGPR", "WGIR", "WGPT", "WGIT")
"""Those of the vectors that only a deck with gas asks for."""
FLOW_OPTIONS = ("--full-time-step-initially=true", "--solver-max-time-step-in-days=100000")
"""The options with which OPM Flow takes each report step as one time step, unless Newton's method fails in it."""
_OMITTED_KEYWORDS = ("NOSIM", "UNIFOUT", "UNIFOUTS", "MULTOUT", "MULTOUTS", "FMTOUT", "RPTONLY", "SUMMARY")
"""The keywords that would keep a simulator from running, or from writing one binary summary of all its steps."""
_QUOTED_LOG_LINES = 8
"""The number of lines from the end of the simulator's log that an error quotes, to show the cause and stay short."""
_MPI_STACK_FRAME = re.compile(r"\[[\w.-]+:\d+\] ")
"""The start of the lines that MPI adds to the log of a crash. They are not quoted, since they would hide the cause."""


def build_simulator_command(simulator: str) -> list[str]:
    """Build the argument list that runs a simulator on the replay deck, from the command that the user has given.

    "{deck}" in the command stands for the deck's file name, and "{case}" for that name without its suffix. If the
    command has neither, the deck's name is appended. A bare `flow` gets the options that keep it to the plan's steps.

    Raises:
        InputError: The command has unbalanced quotes, or its program cannot be found.
    """
    try:
        words = shlex.split(simulator, posix=os.name == "posix")
    except ValueError as error:
        raise InputError(f"simulator: {simulator} cannot be split into words ({error}); check its quotes") from None
    program = shutil.which(words[0]) if words else None
    if program is None:
        raise InputError(f'simulator: there is no program "{" ".join(words[:1])}"; give its path, or install it')
    if len(words) == 1 and Path(program).stem == "flow":
        words += FLOW_OPTIONS
    if not any("{deck}" in word or "{case}" in word for word in words):
        words.append("{deck}")
    # The simulator runs in a folder of its own, where a relative path to a script would lead nowhere.
    arguments = [str(Path(word).absolute()) if os.path.isfile(word) else word for word in words[1:]]
    arguments = [word.replace("{deck}", DECK_NAME).replace("{case}", Path(DECK_NAME).stem) for word in arguments]
    return [str(Path(program).absolute()), *arguments]


def _copy_model_sections(model: ModelData, folder: Path) -> Iterator[str]:
    """Yield the lines of the model's deck before its SUMMARY section, with its include files written in place.

    The grid and property files of GDFILE and IMPORT cannot be written in place, so they are copied to `folder`.
    """
    assert model.read_options is not None
    path = Path(model.source)
    keywords = takewhile(
        lambda each: each.name != "SCHEDULE", Lexer(path.parent, model.read_options.replacements).read(path)
    )
    yield from ("RUNSPEC", "UNIFOUT")
    for number, keyword in enumerate(keywords):
        if keyword.name in ("GDFILE", "IMPORT"):
            copy = folder / f"INPUT-{number}{Path(keyword.record.text).suffix}"
            shutil.copyfile(keyword.record.text, copy)
            # A formatted file starts with a space and the quoted name of its first array.
            file_format = "FORMATTED" if copy.read_bytes()[:2] == b" '" else "UNFORMATTED"
            keyword = replace(keyword, records=[Record(keyword.place, f"{quote_name(copy.name)} {file_format}")])
        if keyword.name not in ("RUNSPEC", *_OMITTED_KEYWORDS):
            yield from format_keyword(keyword)


def _split_report_steps(schedule: Sequence[Keyword], days: NDArray) -> Iterator[str]:
    """Yield the lines of an exported schedule, with its report steps split so that steps also end on these days."""
    day = 0.0
    for keyword in schedule:
        if keyword.name != "TSTEP":
            yield from format_keyword(keyword)
            continue
        ends = day + np.cumsum(keyword.record.numbers())
        is_new = np.abs(days[:, None] - np.r_[day, ends]).min(1) > TIME_TOLERANCE_DAYS
        extra_ends = days[is_new & (days > day) & (days < ends[-1])]
        yield from format_time_steps(np.diff(np.sort(np.r_[day, ends, extra_ends])).tolist())
        day = ends[-1]


def write_replay_deck(model: ModelData, schedule: str, history_days: NDArray, folder: Path) -> None:
    """Write the model's deck as one file, with an exported schedule and the summary vectors that a comparison needs.

    Args:
        model: The model, which must have been read from a deck.
        schedule: The text of the plan's SCHEDULE.INC.
        history_days: The ends of the time steps that resopt took in the history. They become report steps, so that a
            simulator which is told not to divide its report steps still follows the history closely.
        folder: The folder in which the simulator will run.
    """
    left_out = () if model.reservoir.fluid.has_gas else GAS_VECTORS
    names = [name for name in (*WELL_RATE_VECTORS, *WELL_TOTAL_VECTORS) if name not in left_out]
    well_vectors = [line for name in names for line in (name, "/")]
    keywords = Lexer(folder).read(Path("SCHEDULE.INC"), schedule)
    with (folder / DECK_NAME).open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in _copy_model_sections(model, folder))
        file.writelines(f"{line}\n" for line in ("SUMMARY", "FOPT", "FWPT", "FWIT", *well_vectors, "SCHEDULE"))
        file.writelines(f"{line}\n" for line in (*_split_report_steps(keywords, history_days), "END"))


def run_simulator(command: list[str], folder: Path) -> Path:
    """Run a simulator's command in a folder, with its output in simulator.log, and return the SMSPEC file it wrote.

    Raises:
        InputError: The program cannot be started.
        SimulationError: The simulator fails or writes no summary. The message quotes the end of the log.
    """
    log = folder / "simulator.log"
    try:
        with log.open("wb") as file:
            status = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=file, stderr=file).returncode
    except OSError as error:
        raise InputError(f"simulator: {command[0]} cannot be run ({error.strerror}); check the command") from None
    smspec_files = sorted(path for path in folder.rglob("*") if path.suffix.upper() in (".SMSPEC", ".FSMSPEC"))
    if status or not smspec_files:
        cause = f"ended with status {status}" if status else f"wrote no SMSPEC file in {folder}"
        lines = [line for line in log.read_text(errors="replace").splitlines() if line.strip()]
        lines = [line for line in lines if not _MPI_STACK_FRAME.match(line)][-_QUOTED_LOG_LINES:]
        raise SimulationError("\n  ".join([f"{Path(command[0]).name} {cause}; its log {log} ends with:", *lines]))
    return smspec_files[0]
