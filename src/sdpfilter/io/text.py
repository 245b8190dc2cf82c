"""Bytes and text from a file, however it was compressed or encoded."""

from __future__ import annotations

import codecs
import gzip
import pathlib
import zlib

from sdpfilter.io.errors import LARGEST_FILE, FormatError, Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 2**22


def extension(path: Path) -> str:
    """In lower case, and looking through ``.gz``."""
    return pathlib.PurePath(pathlib.PurePath(path).name.lower().removesuffix(".gz")).suffix


def read_bytes(path: Path) -> bytes:
    content = bytearray()
    with open(path, "rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            while chunk := source.read(_CHUNK):
                content += chunk
                if len(content) > LARGEST_FILE:
                    raise FormatError(path, f"larger than the limit of {LARGEST_FILE} bytes")
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise FormatError(path, f"the gzip data is cut off or damaged ({error})") from None
    if not content:
        raise FormatError(path, "the file is empty")
    return bytes(content)


def decode(content: bytes, path: Path) -> str:
    """Text with plain newlines, spaces and minus signs."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:200]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise FormatError(path, f"not valid {encoding} text: {error.reason}") from None
        text = content.decode("latin-1")  # numbers are ASCII, so only comments can be misread
    for unusual, plain in (
        ("\r\n", "\n"),
        ("\r", "\n"),
        ("\ufeff", ""),
        ("\xa0", " "),
        ("\u2212", "-"),
    ):
        text = text.replace(unusual, plain)
    return text.rstrip("\x1a")
