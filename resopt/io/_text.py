"""Reading text files as people save them."""

import codecs
import re
import warnings
from pathlib import Path

from resopt._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, *, has_names: bool = False) -> str:
    """The file's text with plain line ends: Unicode where it is marked or valid UTF-8, else Windows-1252.

    If it `has_names` that users will see, a run of bytes that looks like another code page brings a warning.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        if has_names and (run := re.search(rb"[\x80-\xff]{3}", data)):
            line = data.count(b"\n", 0, run.start()) + 1
            warnings.warn(
                f"{path}:{line}: is read as Windows-1252, which may garble it; save it as UTF-8", stacklevel=1
            )
    if "\0" in text:
        raise InputError(f"{path}: is not a text file, or is UTF-16 without a byte-order mark; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
