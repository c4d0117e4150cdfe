"""Splits a deck's files into keywords and records, following INCLUDE and dropping comments."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError, suggest_name
from resopt.core.text_files import read_text
from resopt.deck.registry import BLOCK_ENDS, KEYWORDS, SECTIONS, UNMODELLED_PHYSICS, KeywordLayout, find_definition

MAX_INCLUDES = 20_000
"""The most files in a deck. Files that include each other many times would otherwise be read almost for ever."""

MAX_NESTING = 50
"""The deepest nesting of INCLUDE, which keeps the lexer far from Python's recursion limit."""

DIRECTIVES = ("INCLUDE", "PATHS", "ENDINC", "SKIP", "SKIP100", "SKIP300", "ENDSKIP", "END")
"""The keywords that the lexer carries out itself, and does not pass on."""

_SIGNIFICANT_LETTERS = 8
"""Eclipse reads only this many letters of a keyword."""

_OPTIONAL_DATA = ("CPR", "SAVE")
"""The keywords that decks write both with and without a record."""

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_+-]*")
_QUOTED_OR_END = re.compile(r"""'[^']*'|"[^"]*"|--|/""")
_FILE_NAME = re.compile(r"""'([^']+)'|"([^"]+)"|(\S+?)/?(?=\s|--|$)""")
_VALUES = re.compile(r"""(?:(?:[-+.\d*][-+.\d*eEdD]*|'[^']*'|"[^"]*")(?:[\s,]+|$))+""")
_SKIP_DIRECTIVE = re.compile(r"(?i)(SKIP|SKIP100|SKIP300|ENDSKIP)(?:\s|$)")


class _DataLine(NamedTuple):
    """A line of a deck without its comment."""

    data: str
    has_slash: bool
    """Whether a slash ends the data."""


def _strip_comment(line: str) -> tuple[str, bool]:
    """Return a line's data, and whether a slash ends the data. Text after an unquoted slash or `--` is comment."""
    if "/" in line or "--" in line:
        for match in _QUOTED_OR_END.finditer(line):
            if match[0] in ("--", "/"):
                return line[: match.start()].strip(), match[0] == "/"
    return line.strip(), False


def _is_keyword(word: str) -> bool:
    """Return whether a word is an accepted keyword, a well-known refused keyword or a directive."""
    name = word.upper()
    return name in KEYWORDS or name in UNMODELLED_PHYSICS or name in DIRECTIVES


def _is_section_or_schedule_keyword(word: str) -> bool:
    """Return whether a word is a keyword that cannot also be the well, group or array with which a record begins."""
    return word in SECTIONS or (word in KEYWORDS and KEYWORDS[word].section == "SCHEDULE")


def _starts_keyword(line: _DataLine) -> bool:
    """Return whether a line looks like the start of a keyword, and not like the data of an unknown keyword."""
    if line.has_slash or not line.data:
        return line.data.upper().startswith("INCLUDE")
    return bool(_NAME.fullmatch(line.data)) or _is_keyword(line.data.split()[0])


class _DeckFile:
    """The lines of one deck file, with a cursor that moves forward as keywords and records are read."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        """Load the file at `path`, or take `text` as its contents."""
        self.path = path
        self.lines = (read_text(path) if text is None else text).split("\n")
        self.cursor = 0

    def describe_place(self, keyword_name: str = "") -> str:
        """Return the file, the cursor's line number and any keyword, as an error message begins."""
        place = f"{self.path}, line {self.cursor + 1}"
        return f"{place}: {keyword_name}" if keyword_name else place

    def peek(self) -> _DataLine | None:
        """Return the next line with data or a slash without consuming it, or None at the end of the file.

        The cursor moves past blank lines, comments, and text between SKIP and ENDSKIP.
        """
        is_skipping = False
        while self.cursor < len(self.lines):
            data, has_slash = _strip_comment(self.lines[self.cursor])
            # Testing the first letter spares the regular expression on lines of numbers.
            if data[:1] in ("S", "E", "s", "e") and not has_slash and (match := _SKIP_DIRECTIVE.match(data)):
                directive = match[1].upper()
                if directive != "SKIP300":  # That one addresses only the compositional simulator.
                    is_skipping = directive != "ENDSKIP"
            elif (data or has_slash) and not is_skipping:
                return _DataLine(data, has_slash)
            self.cursor += 1
        return None

    def read_keyword_name(self, line: _DataLine) -> Keyword:
        """Consume the keyword with which the cursor's line begins, and return it without records."""
        word = line.data.split()[0]
        if not _NAME.fullmatch(word):
            raise InputError(
                f'{self.describe_place()}: "{line.data[:30]}" stands where a keyword should; '
                "remove it, or remove the slash that ends the data before it too early"
            )
        name = word.upper()
        if _is_keyword(name[:_SIGNIFICANT_LETTERS]):
            name = name[:_SIGNIFICANT_LETTERS]
        keyword = Keyword(name, self.describe_place(name))
        definition = find_definition(name)
        takes_data = definition is None or definition.layout not in (KeywordLayout.NOTHING, KeywordLayout.LINE)
        # The rest of a keyword's line is comment, unless it plainly is data.
        if takes_data and (line.has_slash or _VALUES.fullmatch(line.data[len(word) :].strip())):
            self.lines[self.cursor] = self.lines[self.cursor].lstrip()[len(word) :]
        else:
            self.cursor += 1
        return keyword

    def read_data(self, keyword: Keyword, layout: KeywordLayout) -> None:
        """Consume the data that follows a known keyword, and append the records to the keyword."""
        if layout is KeywordLayout.LINE:
            self._skip_title()
        elif layout is KeywordLayout.LIST:
            self._read_list(keyword)
        elif layout is not KeywordLayout.NOTHING:
            if keyword.name in _OPTIONAL_DATA and (line := self.peek()) and _is_keyword(line.data):
                return
            keyword.records.append(self._read_record(keyword))
            while layout is KeywordLayout.TABLES and (line := self.peek()) and not _NAME.match(line.data):
                keyword.records.append(self._read_record(keyword))

    def _skip_title(self) -> None:
        """Consume one line of free text. A keyword after a blank line is left, since the title is then empty."""
        start = self.cursor
        line = self.peek()
        if line and (self.cursor == start or not _is_keyword(line.data)):
            self.cursor += 1

    def _read_record(self, keyword: Keyword) -> Record:
        """Consume the lines up to the next slash, and return them as one record."""
        line = self.peek()
        place = self.describe_place(keyword.name)
        parts = []
        while line is not None:
            parts.append(line.data)
            self.cursor += 1
            if line.has_slash:
                return Record(place, " ".join(parts).strip())
            line = self.peek()
        raise keyword.error("the file ends inside its data; add the closing slash, or restore the rest of the file")

    def _read_list(self, keyword: Keyword) -> None:
        """Consume records up to a lone slash, and append them to the keyword."""
        while True:
            line = self.peek()
            if line and not line.has_slash and _is_section_or_schedule_keyword(line.data.upper()):
                raise keyword.error(
                    f"its records run into {line.data} in line {self.cursor + 1}; end them with a lone slash"
                )
            record = self._read_record(keyword)
            if not record.text:
                return
            keyword.records.append(record)

    def skip_to(self, *names: str) -> None:
        """Move the cursor to the next line that begins with one of these keywords, or to the end of the file."""
        while (line := self.peek()) and (line.data.split() or [""])[0].upper() not in names:
            self.cursor += 1

    def skip_unknown_data(self, keyword: Keyword) -> None:
        """Consume the data of a keyword whose layout is unknown, and keep the raw lines in the keyword.

        The data ends with the block's closing keyword, or else before the next line that looks like a keyword.
        """
        start = self.cursor
        if keyword.name in BLOCK_ENDS:
            block_end = BLOCK_ENDS[keyword.name]
            self.skip_to(block_end)
            if self.peek() is None:
                raise keyword.error(f"the file ends before {block_end}; add {block_end}, or restore the file")
            self.cursor += 1
        else:
            while (line := self.peek()) and not _starts_keyword(line):
                self.cursor += 1
        keyword.lines = [text for text in self.lines[start : self.cursor] if text.strip()]

    def read_file_name(self, keyword: Keyword) -> str:
        """Consume and return the file name that follows a keyword. The name may hold slashes even without quotes."""
        self.peek()
        line = self.lines[self.cursor].strip() if self.cursor < len(self.lines) else ""
        match = _FILE_NAME.match(line)
        if not match:
            raise keyword.error("no file name follows; give the name of the file")
        self.cursor += 1
        return (match[1] or match[2] or match[3]).strip()


def _locate_file(folder: Path, name: str) -> Path | None:
    """Return the file that `name` means within `folder`, or None if there is no such file.

    Decks are often written on Windows, so backslashes are accepted, and so is another letter case where only one file
    fits.
    """
    path = folder
    try:
        for part in Path(name.replace("\\", "/")).parts:
            if (path / part).exists():
                path = path / part
                continue
            if not path.is_dir():
                return None
            matches = [entry for entry in path.iterdir() if entry.name.lower() == part.lower()]
            if len(matches) != 1:
                return None
            path = matches[0]
        return path if path.is_file() else None
    except (OSError, ValueError):
        return None


class Lexer:
    """Reads a deck file and the files that it includes into a list of keywords.

    Attributes:
        folder: The folder in which included files are sought first. The including file's folder comes second.
        files: Every file read so far, and every binary file named so far.
        replaced: For each key of `replacements` that has been used, the included path that the key matched.
    """

    def __init__(self, folder: Path, replacements: dict[str, Path] | None = None) -> None:
        """Prepare to read from `folder`. An included file whose path ends in a key of `replacements` is replaced."""
        self.folder = folder
        self.files: list[Path] = []
        self.replaced: dict[str, str] = {}
        self._replacements = replacements or {}
        self._aliases: dict[str, str] = {}
        self._is_in_summary = False
        self._has_ended = False

    def read(self, path: Path, text: str | None = None) -> list[Keyword]:
        """Return every keyword up to END, with included files in place and the SUMMARY section's contents left out.

        Args:
            path: The file to read, or only a name for messages if `text` is given.
            text: Contents to read in place of the file's.

        Returns:
            The keywords in order. An unknown keyword has raw `lines` and no records.

        Raises:
            InputError: The syntax is wrong, or a file is missing.
        """
        self._is_in_summary = False
        self._has_ended = False
        return list(self._read_file(path, (), text))

    def _read_file(self, path: Path, including_files: tuple[Path, ...], text: str | None = None) -> Iterator[Keyword]:
        """Yield the keywords of one file and of its includes. `including_files` are the files open around it."""
        file = _DeckFile(path, text)
        open_files = (*including_files, path.resolve())
        self.files.append(path)
        while not self._has_ended:
            if self._is_in_summary:
                file.skip_to("SCHEDULE", "INCLUDE", "END", "ENDINC")
            line = file.peek()
            if line is None:
                return
            if not line.data:  # A stray slash.
                file.cursor += 1
                continue
            keyword = file.read_keyword_name(line)
            if keyword.name == "INCLUDE":
                yield from self._read_file(self._resolve_include(file, keyword, open_files), open_files)
            elif keyword.name == "PATHS":
                file.read_data(keyword, KeywordLayout.LIST)
                self._aliases |= {record.word(1, "alias"): record.word(2, "folder") for record in keyword.records}
            elif keyword.name in ("END", "ENDINC"):
                self._has_ended = keyword.name == "END"
                return
            else:
                self._read_keyword_data(file, keyword)
                self._is_in_summary = keyword.name == "SUMMARY"
                yield keyword

    def _read_keyword_data(self, file: _DeckFile, keyword: Keyword) -> None:
        """Attach to a keyword the data that follows it. GDFILE and IMPORT get one record, their file's path."""
        if keyword.name in ("GDFILE", "IMPORT"):
            path = self._resolve_file_name(file, keyword)
            self.files.append(path)
            keyword.records.append(Record(keyword.place, str(path)))
        elif definition := find_definition(keyword.name):
            file.read_data(keyword, definition.layout)
        else:
            file.skip_unknown_data(keyword)

    def _find_replacement(self, keyword: Keyword, name: str) -> Path | None:
        """Return the realisation's file that replaces the included file `name`, or None if none does."""
        written = "/" + name.replace("\\", "/").lower()
        for key, replacement in self._replacements.items():
            if written.endswith("/" + key.replace("\\", "/").lower().removeprefix("./")):
                if self.replaced.setdefault(key, written) != written:
                    raise keyword.error(
                        f'"{name}" is a second file that the ensemble\'s "{key}" fits; give more of its path'
                    )
                return replacement
        return None

    def _resolve_file_name(self, file: _DeckFile, keyword: Keyword) -> Path:
        """Consume the file name after a keyword, and return its path after replacements and PATHS aliases."""

        def expand_alias(match: re.Match) -> str:
            alias = match[1]
            if alias not in self._aliases:
                raise keyword.error(f'PATHS has no alias "{alias}"; {suggest_name(alias, self._aliases)}')
            return self._aliases[alias]

        name = file.read_file_name(keyword)
        if replacement := self._find_replacement(keyword, name):
            return replacement
        if not _locate_file(self.folder, name):  # A real file's name may hold a dollar sign.
            name = re.sub(r"\$([\w-]+)", expand_alias, name)
        path = _locate_file(self.folder, name) or _locate_file(file.path.parent, name)
        if path is None:
            raise keyword.error(f'the file "{name}" is not in {self.folder}; correct the name or restore the file')
        return path

    def _resolve_include(self, file: _DeckFile, keyword: Keyword, open_files: tuple[Path, ...]) -> Path:
        """Return the path that an INCLUDE names, after checking for a cycle and for too many includes."""
        path = self._resolve_file_name(file, keyword)
        if path.resolve() in open_files:
            raise keyword.error(f'"{path.name}" includes itself, directly or through other files; remove one INCLUDE')
        if len(self.files) > MAX_INCLUDES or len(open_files) > MAX_NESTING:
            raise keyword.error(
                f"there are over {MAX_INCLUDES:,} includes, or over {MAX_NESTING} nested; join some files"
            )
        return path
