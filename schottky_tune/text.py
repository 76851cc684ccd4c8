"""Decode text files as editors, spreadsheets and instruments save them."""

import codecs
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


def is_text(head: bytes) -> bool:
    """Whether a file that starts with these bytes is text, as opposed to binary."""
    text = head.decode(detect_encoding(head), errors="replace")
    controls = sum(character < " " and character not in "\t\n\r\f\x1a" for character in text)
    return controls == 0 and text.count(UNDECODED) <= len(text) / 10
