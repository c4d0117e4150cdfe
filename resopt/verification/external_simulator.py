"""Running a plan in another reservoir simulator: the deck that it is given, and the command."""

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
from resopt.deck import Lexer, keyword_lines, quoted, time_steps
from resopt.problem import ModelData
from resopt.study import SAME_TIME

DECK_NAME = "REPLAY.DATA"
WELL_RATES = ("WOPR", "WWPR", "WWIR", "WBHP")
WELL_TOTALS = ("WOPT", "WWPT", "WWIT")
"""The summary vectors that are asked for, in the order of `reservoir.Output`."""
FLOW_OPTIONS = ("--full-time-step-initially=true", "--solver-max-time-step-in-days=100000")
"""With these, OPM Flow takes each report step whole unless Newton's method fails in it."""
_LEFT_OUT = ("NOSIM", "UNIFOUT", "UNIFOUTS", "MULTOUT", "MULTOUTS", "FMTOUT", "RPTONLY", "SUMMARY")
"""Keywords that would keep a simulator from running, or from writing one binary summary of all its steps."""
_LOG_LINES = 8
_STACK_FRAME = re.compile(r"\[[\w.-]+:\d+\] ")
"""How the lines begin that MPI adds to the log of a crash. They would hide its cause."""


def command_of(simulator: str) -> list[str]:
    """Return the words of a simulator's command. OPM Flow without options is told to keep the plan's steps."""
    try:
        words = shlex.split(simulator, posix=os.name == "posix")
    except ValueError as error:
        raise InputError(f"simulator: {simulator} cannot be split into words ({error}); check its quotes") from None
    if not words or (program := shutil.which(words[0])) is None:
        raise InputError(f'simulator: there is no program "{" ".join(words[:1])}"; give its path, or install it')
    if len(words) == 1 and Path(program).stem == "flow":
        words += FLOW_OPTIONS
    if not any("{deck}" in word or "{case}" in word for word in words):
        words.append("{deck}")
    # The simulator runs in a folder of its own, where a relative path to a script would lead nowhere.
    words = [str(Path(word).absolute()) if os.path.isfile(word) else word for word in words[1:]]
    words = [word.replace("{deck}", DECK_NAME).replace("{case}", Path(DECK_NAME).stem) for word in words]
    return [str(Path(program).absolute()), *words]


def _before_schedule(model: ModelData, folder: Path) -> Iterator[str]:
    """Yield the deck up to its SUMMARY section, with its includes in place. Binary files are copied to the folder."""
    assert model.reading is not None
    path = Path(model.source)
    keywords = takewhile(lambda each: each.name != "SCHEDULE", Lexer(path.parent, model.reading.swaps).read(path))
    yield from ("RUNSPEC", "UNIFOUT")
    for number, keyword in enumerate(keywords):
        if keyword.name in ("GDFILE", "IMPORT"):
            copy = folder / f"INPUT-{number}{Path(keyword.record.text).suffix}"
            shutil.copyfile(keyword.record.text, copy)
            form = "FORMATTED" if copy.read_bytes()[:2] == b" '" else "UNFORMATTED"
            keyword = replace(keyword, records=[Record(keyword.place, f"{quoted(copy.name)} {form}")])
        if keyword.name not in ("RUNSPEC", *_LEFT_OUT):
            yield from keyword_lines(keyword)


def _with_more_steps(schedule: Sequence[Keyword], days: NDArray) -> Iterator[str]:
    """Yield an exported schedule in which report steps also end on these days."""
    day = 0.0
    for keyword in schedule:
        if keyword.name != "TSTEP":
            yield from keyword_lines(keyword)
            continue
        ends = day + np.cumsum(keyword.record.numbers())
        is_new = np.abs(days[:, None] - np.r_[day, ends]).min(1) > SAME_TIME
        more = days[is_new & (days > day) & (days < ends[-1])]
        yield from time_steps(np.diff(np.sort(np.r_[day, ends, more])).tolist())
        day = ends[-1]


def write_replay_deck(model: ModelData, schedule: str, history_days: NDArray, folder: Path) -> None:
    """Write the model's deck with this schedule as one file.

    `history_days` are the ends of the time steps that resopt took in the history. They become report steps, so that
    a simulator which is told not to divide its report steps still follows the history closely.
    """
    vectors = [line for name in (*WELL_RATES, *WELL_TOTALS) for line in (name, "/")]
    keywords = Lexer(folder).read(Path("SCHEDULE.INC"), schedule)
    with (folder / DECK_NAME).open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in _before_schedule(model, folder))
        file.writelines(f"{line}\n" for line in ("SUMMARY", "FOPT", "FWPT", "FWIT", *vectors, "SCHEDULE"))
        file.writelines(f"{line}\n" for line in (*_with_more_steps(keywords, history_days), "END"))


def run_simulator(command: list[str], folder: Path) -> Path:
    """Run the command in the folder, and return the SMSPEC file that it wrote there. Raises `SimulationError`."""
    log = folder / "simulator.log"
    try:
        with log.open("wb") as file:
            status = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=file, stderr=file).returncode
    except OSError as error:
        raise InputError(f"simulator: {command[0]} cannot be run ({error.strerror}); check the command") from None
    found = sorted(path for path in folder.rglob("*") if path.suffix.upper() in (".SMSPEC", ".FSMSPEC"))
    if status or not found:
        cause = f"ended with status {status}" if status else f"wrote no SMSPEC file in {folder}"
        lines = [line for line in log.read_text(errors="replace").splitlines() if line.strip()]
        lines = [line for line in lines if not _STACK_FRAME.match(line)][-_LOG_LINES:]
        raise SimulationError("\n  ".join([f"{Path(command[0]).name} {cause}; its log {log} ends with:", *lines]))
    return found[0]
