"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path
from typing import Any, TextIO

from lookahead.errors import LookaheadError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_AS_WINDOWS_1252 = "lookahead.windows-1252"
_CHUNK = 1 << 20


def open_text(path: str | Path) -> TextIO:
    """Open a file in whichever encoding it has, with line ends left as they are."""
    try:
        return open(path, encoding=_encoding(Path(path)), errors=_AS_WINDOWS_1252, newline="")
    except OSError as error:
        raise LookaheadError(f"cannot read {path}: {error.strerror or error}") from None


def read_text(path: str | Path) -> str:
    with open_text(path) as file:
        return file.read()


def is_unicode(path: Path) -> bool:
    """False for a legacy code page. Which one it is, no file says, so letters beyond ASCII may be misread."""
    return _decodes(path, _encoding(path))


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
    wide = next((name for mark, name in _MARKS if head.startswith(mark)), None) or _wide_encoding(head)
    if wide and not _decodes(path, wide):
        raise LookaheadError(f"{path} starts as {wide} text but does not go on so: save it again as UTF-8")
    return wide or "utf-8-sig"


def _as_windows_1252(error: Any) -> tuple[str, int]:
    """For a byte that is not UTF-8. Numbers are ASCII in every legacy code page, so no value changes."""
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_AS_WINDOWS_1252, _as_windows_1252)


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 and UTF-32 without a mark, known by where the zero bytes of ASCII characters fall."""
    zeros = tuple(head[start::4].count(0) > len(head) / 8 for start in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return patterns.get(zeros)


def _decodes(path: Path, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK):
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True
