"""The one place where users' files become text, however their editor saved them."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from testbed.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_AS_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


@dataclass(frozen=True)
class Text:
    """Lines end in \\n. `guessed_lines` had bytes that are not UTF-8, read as Windows-1252."""

    content: str
    guessed_lines: tuple[int, ...] = ()


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Check the path.") from None
    if len(data) > limit:
        raise InputError(
            f"{path}: is larger than the limit of {limit // 2**20} MiB. "
            "Check that it is the right file, or shorten it."
        )
    return data


def read_text(path: Path, limit: int) -> Text:
    return decode(read_bytes(path, limit), str(path))


def decode(data: bytes, origin: str) -> Text:
    guessed: list[int] = []
    try:
        content = data.decode(_wide_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        content = tidy(data.decode(errors="surrogateescape"))
        guessed = [n for n, line in enumerate(content.split("\n"), 1) if _NOT_UTF8.search(line)]
        content = content.translate(_AS_WINDOWS_1252)
    content = tidy(content)
    if "\0" in content:
        raise InputError(f"{origin}: is not a text file, or is damaged. Save it as UTF-8 text.")
    return Text(content, tuple(guessed))


def tidy(content: str) -> str:
    """Drops invisible marks and the DOS end-of-file character, and unifies line ends."""
    content = content.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    return re.sub(r"\r\r?\n|\r", "\n", content) if "\r" in content else content


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero in every second byte of ASCII text.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
