"""From a deck's files to a stream of keywords."""

import re
from collections.abc import Iterator
from pathlib import Path

from resopt.core.deck_records import Keyword, Record
from resopt.core.errors import InputError, suggestion
from resopt.core.text_files import read_text
from resopt.deck.registry import BLOCKS, KEYWORDS, PHYSICS, SECTIONS, Layout, entry_of

MAX_INCLUDES = 20_000
MAX_NESTING = 50
DIRECTIVES = ("INCLUDE", "PATHS", "ENDINC", "SKIP", "SKIP100", "SKIP300", "ENDSKIP", "END")

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_+-]*")
_QUOTED_OR_END = re.compile(r"""'[^']*'|"[^"]*"|--|/""")
_FILE = re.compile(r"""'([^']+)'|"([^"]+)"|(\S+?)/?(?=\s|--|$)""")
_VALUES = re.compile(r"""(?:(?:[-+.\d*][-+.\d*eEdD]*|'[^']*'|"[^"]*")(?:[\s,]+|$))+""")
_SKIPPING = re.compile(r"(?i)(SKIP|SKIP100|SKIP300|ENDSKIP)(?:\s|$)")


def _split(line: str) -> tuple[str, bool]:
    """A line's data, and whether a slash ends it. What follows a slash is comment."""
    if "/" in line or "--" in line:
        for match in _QUOTED_OR_END.finditer(line):
            if match[0] in ("--", "/"):
                return line[: match.start()].strip(), match[0] == "/"
    return line.strip(), False


def _is_keyword(word: str) -> bool:
    return word.upper() in KEYWORDS or word.upper() in PHYSICS or word.upper() in DIRECTIVES


def _is_no_item(word: str) -> bool:
    """Whether a keyword could not be the name of a well, group or array that begins a record."""
    return word in SECTIONS or (word in KEYWORDS and KEYWORDS[word].section == "SCHEDULE")


class _File:
    """A file's lines, and the place reached in them."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        self.path = path
        self.lines = (read_text(path) if text is None else text).split("\n")
        self.done = 0

    def place(self, keyword: str = "") -> str:
        return f"{self.path}, line {self.done + 1}" + (f": {keyword}" if keyword else "")

    def peek(self) -> tuple[str, bool] | None:
        """The next line that holds something, and is not between SKIP and ENDSKIP."""
        skipping = False
        while self.done < len(self.lines):
            data, closed = _split(self.lines[self.done])
            if data[:1] in ("S", "E", "s", "e") and not closed and (match := _SKIPPING.match(data)):
                skipping = {"ENDSKIP": False, "SKIP300": skipping}.get(match[1].upper(), True)
            elif (data or closed) and not skipping:
                return data, closed
            self.done += 1
        return None

    def record(self, keyword: Keyword) -> Record:
        line = self.peek()
        place, parts = self.place(keyword.name), []
        while line is not None:
            parts.append(line[0])
            self.done += 1
            if line[1]:
                return Record(place, " ".join(parts).strip())
            line = self.peek()
        raise keyword.error("the file ends inside its data; add the closing slash, or restore the rest of the file")

    def _read_list(self, keyword: Keyword) -> None:
        while not ((line := self.peek()) and not line[1] and _is_no_item(line[0].upper())):
            if not (record := self.record(keyword)).text:
                return
            keyword.records.append(record)
        raise keyword.error(f"its records run into {line[0]} in line {self.done + 1}; end them with a lone slash")

    def read_data(self, keyword: Keyword, layout: Layout) -> None:
        if layout is Layout.LINE:
            first = self.done
            if (line := self.peek()) and (self.done == first or not _is_keyword(line[0])):
                self.done += 1
        elif layout is Layout.LIST:
            self._read_list(keyword)
        elif layout is not Layout.NOTHING:
            if keyword.name in ("CPR", "SAVE") and (line := self.peek()) and _is_keyword(line[0]):
                return
            keyword.records.append(self.record(keyword))
            while layout is Layout.TABLES and (line := self.peek()) and not _NAME.match(line[0]):
                keyword.records.append(self.record(keyword))

    def skip_to(self, *names: str) -> None:
        while (line := self.peek()) and (line[0].split() or [""])[0].upper() not in names:
            self.done += 1

    def skip_unknown(self, keyword: Keyword) -> None:
        """Pass the data of a keyword whose layout is not known: up to a name that no slash follows."""
        first = self.done
        if keyword.name in BLOCKS:
            self.skip_to(BLOCKS[keyword.name])
            if self.peek() is None:
                raise keyword.error(f"the file ends before its {BLOCKS[keyword.name]}; add that, or restore the file")
            self.done += 1
        else:
            while (line := self.peek()) and not self._opens(*line):
                self.done += 1
        keyword.lines = [line for line in self.lines[first : self.done] if line.strip()]

    @staticmethod
    def _opens(data: str, closed: bool) -> bool:
        if closed or not data:
            return data.upper().startswith("INCLUDE")
        return bool(_NAME.fullmatch(data)) or _is_keyword(data.split()[0])

    def file_name(self, keyword: Keyword) -> str:
        """A file's name, which may hold slashes even without quotes."""
        self.peek()
        line = self.lines[self.done].strip() if self.done < len(self.lines) else ""
        if not (match := _FILE.match(line)):
            raise keyword.error("no file name follows; give one")
        self.done += 1
        return (match[1] or match[2] or match[3]).strip()


def _locate(folder: Path, name: str) -> Path | None:
    """The file that a deck means, which may have been written where case and backslashes do not matter."""
    path = folder
    try:
        for part in Path(name.replace("\\", "/")).parts:
            if (path / part).exists():
                path = path / part
            elif path.is_dir() and len(same := [p for p in path.iterdir() if p.name.lower() == part.lower()]) == 1:
                path = same[0]
            else:
                return None
        return path if path.is_file() else None
    except (OSError, ValueError):
        return None


class Lexer:
    """Reads a file and what it includes, with paths relative to `folder`, or else to the including file."""

    def __init__(self, folder: Path, swaps: dict[str, Path] | None = None) -> None:
        """A file whose path ends in a key of `swaps` is replaced."""
        self.folder, self._swaps = folder, swaps or {}
        self.swapped: dict[str, str] = {}
        self.files: list[Path] = []
        self._aliases: dict[str, str] = {}
        self._in_summary = self._ended = False

    def read(self, path: Path, text: str | None = None) -> list[Keyword]:
        """Return every keyword up to END of the file, or of `text` in its place. An unknown one has no records."""
        self._in_summary = self._ended = False
        return list(self._keywords(path, (), text))

    def _keywords(self, path: Path, within: tuple[Path, ...], text: str | None = None) -> Iterator[Keyword]:
        file, within = _File(path, text), (*within, path.resolve())
        self.files.append(path)
        while not self._ended:
            if self._in_summary:
                file.skip_to("SCHEDULE", "INCLUDE", "END", "ENDINC")
            if (line := file.peek()) is None:
                return
            if not line[0]:
                file.done += 1
                continue
            keyword = self._start(file, *line)
            if keyword.name == "INCLUDE":
                yield from self._keywords(self._included(file, keyword, within), within)
            elif keyword.name == "PATHS":
                file.read_data(keyword, Layout.LIST)
                self._aliases |= {record.word(1, "alias"): record.word(2, "folder") for record in keyword.records}
            elif keyword.name in ("END", "ENDINC"):
                self._ended = keyword.name == "END"
                return
            else:
                if keyword.name in ("GDFILE", "IMPORT"):
                    self.files.append(self._find(file, keyword))
                    keyword.records.append(Record(keyword.place, str(self.files[-1])))
                elif entry := entry_of(keyword.name):
                    file.read_data(keyword, entry.layout)
                else:
                    file.skip_unknown(keyword)
                self._in_summary = keyword.name == "SUMMARY"
                yield keyword

    @staticmethod
    def _start(file: _File, data: str, closed: bool) -> Keyword:
        word = data.split()[0]
        if not _NAME.fullmatch(word):
            raise InputError(
                f'{file.place()}: "{data[:30]}" stands where a keyword should; '
                "remove it, or remove the slash that ends the data before it too early"
            )
        # Only eight letters count.
        name = word[:8].upper() if _is_keyword(word[:8]) else word.upper()
        keyword, rest, entry = Keyword(name, file.place(name)), data[len(word) :].strip(), entry_of(name)
        takes_data = entry is None or entry.layout not in (Layout.NOTHING, Layout.LINE)
        # The rest of a keyword's line is comment, unless it plainly is data.
        if takes_data and (closed or _VALUES.fullmatch(rest)):
            file.lines[file.done] = file.lines[file.done].lstrip()[len(word) :]
        else:
            file.done += 1
        return keyword

    def _find(self, file: _File, keyword: Keyword) -> Path:
        def expanded(match: re.Match) -> str:
            if match[1] not in self._aliases:
                raise keyword.error(f'PATHS has no alias "{match[1]}"; {suggestion(match[1], self._aliases)}')
            return self._aliases[match[1]]

        name = file.file_name(keyword)
        written = "/" + name.replace("\\", "/").lower()
        for key, other in self._swaps.items():
            if written.endswith("/" + key.replace("\\", "/").lower().removeprefix("./")):
                if self.swapped.setdefault(key, written) != written:
                    raise keyword.error(
                        f'"{name}" is a second file that the ensemble\'s "{key}" fits; give more of its path'
                    )
                return other
        name = name if _locate(self.folder, name) else re.sub(r"\$([\w-]+)", expanded, name)
        if path := _locate(self.folder, name) or _locate(file.path.parent, name):
            return path
        raise keyword.error(f'the file "{name}" is not in {self.folder}; correct the name or restore the file')

    def _included(self, file: _File, keyword: Keyword, within: tuple[Path, ...]) -> Path:
        path = self._find(file, keyword)
        if path.resolve() in within:
            raise keyword.error(f'"{path.name}" includes itself, directly or through other files; remove one INCLUDE')
        if len(self.files) > MAX_INCLUDES or len(within) > MAX_NESTING:
            raise keyword.error(
                f"there are over {MAX_INCLUDES:,} includes, or over {MAX_NESTING} nested; join some files"
            )
        return path
