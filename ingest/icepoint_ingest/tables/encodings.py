"""Finding a text file's encoding, without guessing where a guess could be wrong."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from icepoint_ingest.tables.options import TableOptions, refusal

BLOCK_BYTES = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Read as cp1252, Western text has a few of these among ASCII letters. Cyrillic, Greek and East
# Asian code pages come out as long runs of them, or as other signs.
_WESTERN = "àáâãäåæçèéêëíîïñóôõöøùúûüœ"
_NOT_WESTERN = re.compile(
    f"[^\\x00-\\x7f{_WESTERN}{_WESTERN.upper()}ßìò°ºµ±²³×·–—‘’“”„…€§®©™½¼«»\xa0]|[À-ÿ]{{3}}"
)
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# What a power cut leaves on a logger's card. It spoils one row, and says nothing of the others.
_DAMAGE = re.compile(rb"[\x00-\x08\x0e-\x1a]|\xff\xff")


def first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise refusal(path, "is a folder or a pipe. Name a file.")
        with path.open("rb") as file:
            return file.read(4096)
    except FileNotFoundError:
        raise refusal(path, f"there is no such file in {path.parent.resolve()}.") from None
    except OSError as error:
        raise refusal(path, f"cannot be read: {error.strerror}.") from None


def is_binary(start: bytes, options: TableOptions) -> bool:
    """Whether a file's first bytes have more control characters than damage would leave."""
    if start.startswith(tuple(mark for mark, _ in _MARKS)) or "16" in (options.encoding or ""):
        return False
    return len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", start)) > 3 + len(start) / 50


def find_encoding(path: Path, options: TableOptions, cure: str) -> str:
    """What the file marks, else what the user says, else UTF-8 or Western Windows text."""
    start = first_bytes(path)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4 and start.count(0) < 0.6 * len(start):
            return encoding
    if options.encoding and not options.plant_file:
        return options.encoding

    not_utf8 = not_western = 0
    for number, line in _lines_beyond_ascii(path):
        if not not_utf8 and "\ufffd" in line.decode("utf-8", "replace"):
            not_utf8 = number
        if _UTF8_SEQUENCE.search(line) or _NOT_WESTERN.search(line.decode("cp1252", "replace")):
            not_western = not_western or number
    if not not_utf8:
        # One key serves all the plant's files, and some of them may be UTF-8.
        return "utf-8"
    if options.encoding or not not_western:
        return options.encoding or "cp1252"
    message = f"the text is not UTF-8, and its encoding is unclear. {cure}"
    raise refusal(path, message, not_utf8)


def _lines_beyond_ascii(path: Path) -> Iterator[tuple[int, bytes]]:
    before = 0
    with path.open("rb") as file:
        while block := file.read(BLOCK_BYTES) + file.readline(BLOCK_BYTES):
            if not block.isascii():
                for number, line in enumerate(block.splitlines(), before + 1):
                    if not line.isascii() and not _DAMAGE.search(line):
                        yield number, line
            before += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a small file, such as icepoint.toml, however an editor saved it."""
    cure = "Save the file as UTF-8."
    try:
        return path.read_text(find_encoding(path, TableOptions(encoding=encoding), cure))
    except UnicodeError as error:
        raise refusal(path, f"the text is damaged ({error}). {cure}") from None
