"""Reading text files as people save them."""

import codecs
import re
import warnings
from pathlib import Path

from resopt.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SYMBOL = r"[\xa1-\xa6\xa8\xac\xaf\xb1\xb6\xb8\xb9\xbc-\xbf\u0178\u0192\u02c6\u02dc\ufffd]"
_GARBLED = re.compile(rf"[^\x00-\x7f]{{3}}|{_SYMBOL}[^\W\d]|[^\W\d]{_SYMBOL}|[^\W\d]\xb3[^\W\d]")
"""What the letters of other code pages look like in Windows-1252: runs of accents, or symbols within words."""


def _bytes_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def _as_unicode(data: bytes) -> str | None:
    try:
        return data.decode(next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig"))
    except UnicodeDecodeError:
        return None


def is_unicode(path: Path) -> bool:
    """Whether its characters are known for certain."""
    return _as_unicode(_bytes_of(path)) is not None


def read_text(path: Path, *, has_names: bool = False) -> str:
    """The file's text with plain line ends: Unicode where it is marked or valid UTF-8, else Windows-1252.

    If it `has_names` that users will see, text that looks like another code page brings a warning.
    """
    if (text := _as_unicode(data := _bytes_of(path))) is None:
        text = data.decode("cp1252", errors="replace")
        if has_names and (odd := _GARBLED.search(text)):
            line = text.count("\n", 0, odd.start()) + 1
            warnings.warn(
                f"{path}:{line}: is read as Windows-1252, which may garble it; save it as UTF-8", stacklevel=1
            )
    if "\0" in text:
        raise InputError(f"{path}: is not a text file, or is UTF-16 without a byte-order mark; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
