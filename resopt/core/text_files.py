"""Reading text files in the encodings and with the line ends that editors and spreadsheets give them."""

import codecs
import re
import warnings
from pathlib import Path

from resopt.core.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
"""The encoding that each mark announces. UTF-32 comes first, since its little-endian mark begins with UTF-16's."""
_DOS_END_OF_FILE = "\x1a"
_SYMBOL = r"[\xa1-\xa6\xa8\xac\xaf\xb1\xb6\xb8\xb9\xbc-\xbf\u0178\u0192\u02c6\u02dc\ufffd]"
_GARBLED = re.compile(rf"[^\x00-\x7f]{{3}}|{_SYMBOL}[^\W\d]|[^\W\d]{_SYMBOL}|[^\W\d]\xb3[^\W\d]")
"""What the letters of other code pages look like in Windows-1252: runs of accents, or symbols within words."""


def _read_bytes(path: Path) -> bytes:
    """Return a file's bytes, or raise `InputError` if the file cannot be read."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def _decode_unicode(data: bytes) -> str | None:
    """Decode bytes as their byte-order mark says, or else as UTF-8. Return None if they are not valid as such."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def is_unicode(path: Path) -> bool:
    """Return whether a file is valid UTF-8, or marked UTF-16 or UTF-32, so that its encoding need not be guessed."""
    return _decode_unicode(_read_bytes(path)) is not None


def read_text(path: Path, *, has_names: bool = False) -> str:
    """Return a file's text with Unix line ends, decoded as Unicode where that is valid, or else as Windows-1252.

    Args:
        path: The file.
        has_names: Whether the file holds names that users will see. If so, text that looks like another code page
            than Windows-1252 brings a warning.

    Raises:
        InputError: The file cannot be read, or is not text.
    """
    data = _read_bytes(path)
    text = _decode_unicode(data)
    if text is None:
        text = data.decode("cp1252", errors="replace")
        if has_names and (garbled := _GARBLED.search(text)):
            line = text.count("\n", 0, garbled.start()) + 1
            warnings.warn(
                f"{path}:{line}: is read as Windows-1252, which may garble it; save it as UTF-8", stacklevel=1
            )
    if "\0" in text:
        raise InputError(f"{path}: is not a text file, or is UTF-16 without a byte-order mark; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_DOS_END_OF_FILE)
