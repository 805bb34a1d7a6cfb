"""Text as editors and spreadsheets really save it."""

import codecs
import json
import unicodedata
from hashlib import sha256
from pathlib import Path
from typing import Any

from koopman.atomic import atomic_write
from koopman.errors import UserError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = {"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u202f": " "}


def read_text(path: Path, most: int | None = None) -> str:
    """The text of a file in UTF-8, UTF-16 or the Windows code page, with plain line ends.

    With `most`, only the whole lines in that many bytes.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(most).rpartition(b"\n")[0] if most else file.read()
    except OSError as error:
        raise UserError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise UserError(f"{path} is not a whole text file. Save it again as plain text or CSV.")
    text = text.rstrip("\0")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii() and "\x1a" not in text:
        return text
    text = unicodedata.normalize("NFC", text)
    for character, plain in _INVISIBLE.items():
        text = text.replace(character, plain)
    return text


def write_text(path: Path, text: str, durable: bool = True) -> None:
    """Write UTF-8, atomically."""
    with atomic_write(path, durable) as file:
        file.write(text.encode())


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def write_json(path: Path, data: Any, durable: bool = True) -> None:
    """Write strict JSON, atomically. A number that is not finite becomes null."""
    loose = json.dumps(data, default=lambda array: array.tolist())
    strict = json.loads(loose, parse_constant=lambda _: None)
    write_text(path, json.dumps(strict, indent=1, ensure_ascii=False) + "\n", durable)


def digest(data: Any) -> str:
    """A short fingerprint of anything that JSON can hold."""
    return sha256(json.dumps(data).encode()).hexdigest()[:16]
