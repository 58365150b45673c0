"""Files to text, in whatever encoding and line ending they were saved."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from ddlang.errors import ModelError, ModelWarning, Position, Source, did_you_mean
from ddlang.files.inputs import note_input
from ddlang.language import limits

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}
#: The encodings that a file which is not Unicode may be in. The first is taken unless words show another.
_LEGACY = (
    *(f"Windows-{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257)),
    *("cp850", "cp437", "mac_roman", "cp932", "gbk"),
)
_DECLARED = re.compile(rb"(?:.*\n)??[ \t]*#.*?coding[:=][ \t]*([-\w]+)")
_WORD = re.compile(r"(?<![A-Za-z])[A-Za-z]*+[^\x00-\x7f](?:[A-Za-z]|[^\x00-\x7f])*+")
_BEYOND_ASCII = re.compile(r"(?m)^[^#\n\x80-\U0010ffff]*+[^\x00-\x7f\s]")
_SAMPLE_LINES = 200
_SAVE_AS_TEXT = "Save it as plain text in UTF-8."
STATE_TABLE_ENCODING = 'save it as UTF-8, or state its encoding in load, such as `encoding="cp1251"`'
STATE_ENCODING = "save it as UTF-8, or state its encoding in a first line such as `# encoding: cp1251`"


def _kept(fault: UnicodeError) -> tuple[str, int]:
    """As in Windows, a byte without a character keeps its number."""
    assert isinstance(fault, UnicodeDecodeError)
    return chr(fault.object[fault.start]), fault.start + 1


codecs.register_error("ddlang.keep", _kept)


def read_source(
    path: Path, position: Position | None = None, encoding: str | None = None, expected: Iterable[str] = ()
) -> Source:
    """The file's text, with `\\n` ending each line. `position` is where a model names the file.

    `expected` has texts whose words the file may hold, which can show what a legacy encoding is.
    """
    return decode(read_bytes(path, position), str(path), position, encoding, expected)


def decode(
    data: bytes,
    name: str,
    position: Position | None = None,
    encoding: str | None = None,
    expected: Iterable[str] = (),
) -> Source:
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise ModelError(f"{name} is {kind}, not plain text", position, _SAVE_AS_TEXT)
    marked, guess = _marked_encoding(data), ""
    try:
        text = data.decode(marked or encoding or "utf-8")
    except UnicodeError as fault:
        place = f" at byte {fault.start}" if isinstance(fault, UnicodeDecodeError) else ""
        if marked not in (None, "utf-8"):
            message = f"{name} starts as {str(marked).upper()}, but is damaged{place}"
            raise ModelError(message, position, _SAVE_AS_TEXT) from None
        if encoding and not marked:
            message = f"{name} is not in the encoding {encoding}{place}"
            raise ModelError(message, position, "State another encoding.") from None
        lines = data.splitlines(keepends=True)
        declared = (match := _DECLARED.match(data[:400])) and match[1].decode()
        if declared and not is_encoding(declared):
            raise ModelError(
                f"{name} states an unknown encoding, {declared}", position, _SAVE_AS_TEXT
            ) from None
        if declared and not marked and "utf" not in declared.lower():
            return decode(data, name, position, declared)
        guess = _likeliest(lines, expected)
        text = "".join([_decode_line(line, guess) for line in lines])
    if "\0" in text:
        raise ModelError(f"{name} is not a text file", position, _SAVE_AS_TEXT)
    return Source(name, clean_text(text), guess)


def is_encoding(name: str) -> bool:
    try:
        b"    ".decode(name)
    except (LookupError, ValueError):
        return False
    return True


def guess_of(source: Source) -> str:
    return f"{source.name} is not Unicode, and its encoding was guessed to be {source.guessed_encoding}"


def encoding_warnings(source: Source) -> list[ModelWarning]:
    """For a model. Its comments may be garbled without harm."""
    if not (source.guessed_encoding and (match := _BEYOND_ASCII.search(source.text))):
        return []
    position = Position(source, source.text.count("\n", 0, match.start()) + 1, len(match[0]))
    return [ModelWarning(guess_of(source), position, f"If this character looks wrong, {STATE_ENCODING}.")]


def read_bytes(path: Path, position: Position | None = None) -> bytes:
    try:
        # A pipe is fine on the command line, but a model that names one would wait for ever.
        if position and path.exists() and not path.is_file():
            raise ModelError(f"cannot read {path}: it is not an ordinary file", position)
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
        note_input(path)
    except FileNotFoundError:
        raise ModelError(f"cannot read {path}: there is no such file", position, _similar(path)) from None
    except (OSError, ValueError) as fault:
        raise ModelError(f"cannot read {path}: {getattr(fault, 'strerror', fault)}", position) from None
    if len(data) > limits.FILE_BYTES:
        raise limits.too_large(f"{path} has too many bytes", limits.FILE_BYTES, position)
    return data


def _similar(path: Path) -> str:
    try:
        return did_you_mean(path.name, (entry.name for entry in path.parent.iterdir()))
    except OSError:
        return ""


def _likeliest(lines: list[bytes], expected: Iterable[str]) -> str:
    known = {word for text in expected for word in _words(text)}
    sample = [line for line in lines if not line.isascii()][-_SAMPLE_LINES:]
    if not known:
        return _LEGACY[0]
    return max(_LEGACY, key=lambda page: len(known & _words("".join(_decode_line(x, page) for x in sample))))


def _words(text: str) -> set[str]:
    return set() if text.isascii() else set(_WORD.findall(unicodedata.normalize("NFKC", text).casefold()))


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), min(len(data), 4096) // 16):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_line(line: bytes, encoding: str) -> str:
    """Line by line, since a file that two editors have touched may hold both encodings."""
    text = line.decode("utf-8", "surrogateescape")
    if text.isascii():
        return text
    strays = len(text) - len(line.decode("utf-8", "ignore"))
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if not strays:
        return text
    if encoding == _LEGACY[0] and 2 * strays < beyond_ascii:
        return re.sub(
            "[\udc80-\udcff]", lambda stray: _decode_line(bytes([ord(stray[0]) & 255]), encoding), text
        )
    return line.removeprefix(codecs.BOM_UTF8).decode(encoding, "ddlang.keep")


def clean_text(text: str) -> str:
    """Without a byte-order mark or DOS's end mark, and with one kind of line ending."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    for ending in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(ending, "\n")
    return text
