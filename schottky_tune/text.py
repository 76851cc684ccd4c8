"""Decode text files as editors, spreadsheets and instruments save them."""

import codecs
import re
from pathlib import Path
from typing import TextIO

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
UNDECODED = "\N{REPLACEMENT CHARACTER}"
"""Stands for a byte of a legacy code page, which a file does not name."""
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0e-\x19\x1b-\x1f]")
# A terminal's colour codes, perhaps cut off, and the end of a C string after a word.
_LEFT_BY_LOGGERS = re.compile(r"\x1b(\[[\d;]*+m|\[?[\d;]*+\Z)|(?<=[\w.\"])\x00(?=[,;\t\"\n]|\Z)")
_EXCERPT_CHARACTERS = 40


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that starts with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of mostly Latin text.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def open_text(path: Path) -> TextIO:
    """Open a text file of any encoding and any line ends."""
    with path.open("rb") as file:
        encoding = detect_encoding(file.read(4096))
    return path.open(encoding=encoding, errors="replace")


def decode_head(head: bytes) -> str:
    """The start of a file as `open_text` would give it."""
    text = head.decode(detect_encoding(head), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def has_controls(text: str) -> bool:
    return bool(_CONTROL.search(_LEFT_BY_LOGGERS.sub("", text)))


def is_text(head: bytes) -> bool:
    """Whether a file that starts with these bytes is text, as opposed to binary."""
    text = decode_head(head)
    # Quiet 8-bit samples have no control codes either, but nor have they lines.
    return not has_controls(text) and ("\n" in text or text.count(UNDECODED) <= len(text) / 10)


def printable(text: str) -> str:
    """Text from a file as a message can show it: single blanks, and ? for what is unreadable."""
    spaced = " ".join(text.split())
    return "".join(c if c.isprintable() and c != UNDECODED else "?" for c in spaced)


def excerpt(line: str) -> str:
    """The start of a line, quoted for a message."""
    start = line.strip()[:_EXCERPT_CHARACTERS]
    return "which is binary" if has_controls(start) else repr(printable(start))
