"""A text file as UTF-8 chunks of whole lines, however it was compressed and encoded."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, Any

from cnblocks._common import log
from cnblocks._common.messages import Argument, Message

_CHUNK_BYTES = 2**23  # large enough for quick parsing, and small beside the result
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_OPENERS |= {b"BZh%d" % level: bz2.open for level in range(1, 10)}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZIP_MARK, _OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FALLBACK = "cp1252"  # what Excel writes on western Windows


def text_chunks(path: Path, encoding: str | None = None, size: int = _CHUNK_BYTES) -> Generator[bytes, None, None]:
    """Yield the file as UTF-8, about `size` bytes of whole lines at a time. Every line ends in a newline."""
    try:
        with _open(path) as stream:
            rest = b""
            for block in _utf8_blocks(stream, path, encoding, size):
                text = rest + block
                # A carriage return at the very end may be half of a line end.
                cut = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
                rest = text[cut:]
                if cut:
                    yield _tidy(text[:cut])
            if rest.strip(b"\x1a"):  # DOS ends a file with this byte
                yield _tidy(rest.rstrip(b"\r\x1a") + b"\n")
    except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{path}: the compressed file is truncated or damaged ({error}). Copy it again.") from None


def is_zip(path: Path) -> bool:
    """Whether a file is a zip archive, as an xlsx workbook is."""
    with path.open("rb") as raw:
        return raw.read(len(_ZIP_MARK)) == _ZIP_MARK


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as raw:
        magic = raw.read(8)
    if magic.startswith((_ZIP_MARK, _OLD_EXCEL_MARK)):
        raise ValueError(f"{path}: this is a workbook or a zip archive. Save or unpack the table as CSV or TSV.")
    return next((opener for mark, opener in _OPENERS.items() if magic.startswith(mark)), open)(path, "rb")


def _utf8_blocks(stream: IO[bytes], path: Path, encoding: str | None, size: int) -> Iterator[bytes]:
    """Yield the stream's blocks as UTF-8. Without an `encoding`, text that is no UTF-8 is read as Windows-1252."""
    block = stream.read(size)
    guessed = encoding is None
    encoding = encoding or _marked_encoding(block)
    try:
        decoder = codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise ValueError(f"{encoding!r} is not an encoding. Try 'utf-8', 'utf-16' or 'cp1252'.") from None
    only_ascii = True
    while True:
        if encoding == "utf-8" and only_ascii and block.isascii():
            text = block
        else:
            try:
                text = decoder.decode(block, final=not block).encode()
            except UnicodeError:
                # A file with some valid UTF-8 in it mixes encodings, and any one of them would garble names.
                has_no_utf8 = only_ascii and block.decode(errors="ignore").isascii()
                if not (guessed and encoding == "utf-8" and has_no_utf8):
                    remedy = Message("Save it as UTF-8, or for calls pass its ", Argument("encoding"), ".")
                    raise ValueError(Message(f"{path}: the text is not all {encoding}. ", remedy)) from None
                encoding, decoder = _FALLBACK, codecs.getincrementaldecoder(_FALLBACK)()
                if size == _CHUNK_BYTES:  # and not also on each look at the file's head
                    log.warning(
                        Message(
                            f"{path} is not UTF-8 and is read as Windows-1252; pass ",
                            Argument("encoding"),
                            " if names look wrong",
                        )
                    )
                continue
            only_ascii = False
        if b"\0" in text:
            raise ValueError(f"{path}: this is not a text table. Give a CSV or TSV file, an h5ad or a zarr store.")
        yield text
        if not block:
            return
        block = stream.read(size)


def _marked_encoding(head: bytes) -> str:
    """The encoding that the first bytes show, or else UTF-8."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in a zero byte beside every ASCII character.
    even, odd = head[0:200:2], head[1:200:2]
    if odd.count(0) > 0.8 * len(odd) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.8 * len(even) and not odd.count(0):
        return "utf-16-be"
    return "utf-8"


def _tidy(text: bytes) -> bytes:
    """The text with plain newlines, and without byte order marks."""
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text if text.isascii() else text.replace(codecs.BOM_UTF8, b"")
