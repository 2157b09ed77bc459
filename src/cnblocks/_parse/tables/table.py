"""A delimited file or a DataFrame, as batches of text columns that know their line numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from cnblocks._model.arrays import Array
from cnblocks._parse.tables.header import Header, find_header, is_all_values, is_blank, split
from cnblocks._parse.tables.short_fields import ShortFields, cut
from cnblocks._parse.text import text_chunks

_HEAD_BYTES = 2**18  # read at a time for the head, by which the format is told
_HEAD_LINES = 200  # enough to tell each column's kind of values
_ENOUGH_ROWS = 40  # for the head of a matrix, whose lines are long
_MOST_LEADING_LINES = 10_000  # of comments, among which those rows are looked for
_UNIT_SEPARATOR = "\x1f"  # no field holds it
_TRACK = re.compile(r'track\b.*?name="?(?:[^"]*CNV state for )?([^"]*)')
_TRACK_COLUMNS = ["cell", "chrom", "start", "end", "somy"]
_MANY_COLUMNS = 50  # no table of one call a row has more, so this is a matrix


class Column(NamedTuple):
    """Distinct texts, stripped of spaces, and which of them each row has. Only those need parsing."""

    texts: Any  # a pyarrow string array
    codes: Array


@dataclass(frozen=True)
class Batch:
    """Some consecutive rows of a table."""

    data: Any  # a pyarrow table whose columns are named by their position
    lines: Array | range
    table: Table
    short: ShortFields | None = None  # the later columns, which `data` then lacks

    def column(self, *positions: int) -> Column:
        """One column, or several in ascending order, laid end to end."""
        if self.short is not None and positions[-1] >= self.short.first:
            labels = [position for position in positions if position < self.short.first]
            texts, codes = self.short.distinct(list(positions[len(labels) :]))
            column = Column(pc.utf8_trim_whitespace(pa.array(texts, pa.string())), codes)
            if labels:
                before = self.column(*labels)
                codes = np.append(before.codes, codes + np.int32(len(before.texts)))
                column = Column(pa.concat_arrays([before.texts, column.texts]), codes)
            return column
        parts = [chunk for position in positions for chunk in self.data[str(position)].chunks]
        encoded = pa.chunked_array(parts).dictionary_encode().unify_dictionaries().combine_chunks()
        texts = pc.utf8_trim(pc.utf8_trim_whitespace(encoded.dictionary), '"')
        return Column(texts, encoded.indices.to_numpy())

    def place(self, index: int, *positions: int) -> str:
        """Where entry `index` of `column(*positions)` stands."""
        which, row = divmod(int(index), len(self.lines))
        return f"{self.table.place(self.lines[row])}, column {self.table.names[positions[which]]!r}"


class Table(Protocol):
    """What the readers need of a file or a DataFrame."""

    source: str
    path: Path | None
    names: list[str]
    has_header: bool
    head: list[list[str]]  # the first rows

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]: ...

    def place(self, line: int) -> str: ...


class FileTable:
    """A delimited text file, perhaps compressed, which is read anew in chunks for each pass."""

    path: Path | None

    def __init__(self, path: Path, encoding: str | None):
        self.path, self.source, self._file, self._encoding = path, str(path), path, encoding
        lines: list[str] = []
        with closing(text_chunks(path, encoding, _HEAD_BYTES)) as chunks:
            for chunk in chunks:
                lines += chunk.decode().split("\n")[:-1]
                if sum(map(_has_content, lines[:_MOST_LEADING_LINES])) > _ENOUGH_ROWS:
                    break
        n_comments = len(lines) - sum(map(_has_content, lines))
        lines = lines[: _HEAD_LINES + n_comments]

        # AneuFinder's BED has no header, and a track line above the rows of each cell.
        self._has_tracks = any("CNV state for" in line and _TRACK.match(line) for line in lines)
        self._track = ""
        self._header = Header(_TRACK_COLUMNS, 0, "\t") if self._has_tracks else find_header(lines, self.source)
        self.names, self.has_header = self._header.names, self._header.known
        above = lines[self._header.line - 1] if self._header.line else ""
        self._header_fields = split(above, self._header.delimiter) or [""]
        self.head = [split(line, self._header.delimiter) for _, line in self._data_lines(lines[self._header.line :], 0)]

    def place(self, line: int) -> str:
        return f"{self.source}, line {line}"

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        wanted = sorted({0, *positions})
        next_line = 1
        for chunk in text_chunks(self._file, self._encoding):
            n_skipped = max(self._header.line - next_line + 1, 0)
            first_line = next_line + n_skipped
            next_line += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
            if first_line < next_line:
                body = chunk.split(b"\n", n_skipped)[-1] if n_skipped else chunk
                batch = self._read_clean(body, range(first_line, next_line), wanted)
                batch = batch or self._read_untidy(body, first_line, wanted)
                if batch is not None:
                    yield batch

    def _read_clean(self, body: bytes, lines: range, wanted: list[int]) -> Batch | None:
        """The chunk as a batch by the fast path, or None unless every line of it is a plain row."""
        delimiter = self._header.delimiter
        is_aligned_by_spaces = delimiter == " " and b"  " in body
        has_space_before_quote = b'"' in body and b' "' in body  # the search for one byte is far quicker
        if self._has_tracks or is_aligned_by_spaces or has_space_before_quote:
            return None
        is_matrix = len(wanted) > _MANY_COLUMNS
        try:
            if is_matrix and (parts := cut(body, len(lines), len(self.names), delimiter)):
                label_lines, short = parts
                labels = self._parse(label_lines, list(range(short.first)), delimiter, n_columns=short.first)
                batch = Batch(labels, lines, self, short)
            else:
                batch = Batch(self._parse(body, wanted, delimiter), lines, self)
        except pa.ArrowInvalid:
            return None
        if batch.data.num_rows != len(lines):
            return None
        # A comment, a blank line or a repeat of the header shows in the first field.
        firsts = pc.utf8_trim_whitespace(pc.unique(batch.data["0"]).cast(pa.string()))
        suspect = pc.or_(pc.starts_with(firsts, "#"), pc.is_in(firsts, pa.array(["", self._header_fields[0]])))
        return None if pc.any(suspect).as_py() else batch

    def _read_untidy(self, body: bytes, first_line: int, wanted: list[int]) -> Batch | None:
        """The chunk as a batch, read line by line. None if it has no rows."""
        kept = list(self._data_lines(body.decode().split("\n")[:-1], first_line))
        if not kept:
            return None
        n_needed = len(self.names) if self.names[-1] else len(self.names) - 1
        rows = []
        for number, line in kept:
            fields = split(line, self._header.delimiter)
            if len(fields) < n_needed or any(fields[len(self.names) :]):
                raise ValueError(
                    f"{self.place(number)}: found {len(fields)} fields where the header has {len(self.names)}. "
                    "Check whether the file was cut short, or a field holds a line break or an unquoted delimiter."
                )
            rows.append(_UNIT_SEPARATOR.join([*fields, ""][: len(self.names)]))
        data = self._parse("\n".join([*rows, ""]).encode(), wanted, _UNIT_SEPARATOR, quoted=False)
        return Batch(data, np.array([number for number, _ in kept]), self)

    def _data_lines(self, lines: list[str], first_line: int) -> Iterator[tuple[int, str]]:
        """Yield the rows with their numbers, without blank lines, comments and repeats of the header."""
        delimiter = self._header.delimiter
        for number, line in enumerate(lines, start=first_line):
            if is_blank(line) or line.startswith(("# ", "##")):
                continue
            if line.startswith("#") and len(split(line, delimiter)) != len(self.names):
                continue
            if not self._has_tracks:
                repeats_header = self._header_fields[-1] in line and split(line, delimiter) == self._header_fields
                if not repeats_header or is_all_values(self._header_fields):
                    yield number, line
            elif track := _TRACK.match(line):
                self._track = track[1]
            elif not line.startswith("browser"):
                yield number, "\t".join([self._track, *line.split()[:4]])

    def _parse(self, body: bytes, wanted: list[int], delimiter: str, *, quoted: bool = True, n_columns: int = 0) -> Any:
        """The `wanted` columns as an Arrow table of texts, named by their positions."""
        names = [str(position) for position in wanted]
        many = len(self.names) > _MANY_COLUMNS
        # A dictionary for each of thousands of columns costs more than one for them all, made later.
        kind = pa.string() if many else pa.dictionary(pa.int32(), pa.string())
        return csv.read_csv(
            _owned_by_arrow(body),
            csv.ReadOptions(
                column_names=[str(i) for i in range(n_columns or len(self.names))], block_size=2**25 if many else 2**22
            ),
            csv.ParseOptions(delimiter=delimiter, quote_char='"' if quoted else False),
            csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, kind), check_utf8=False),
        )


def _has_content(line: str) -> bool:
    return not is_blank(line) and not line.startswith("#")


def _owned_by_arrow(body: bytes) -> Any:
    """A copy in Arrow's memory. Its threads abort the process if they release Python's while the interpreter exits."""
    buffer = pa.allocate_buffer(len(body))
    memoryview(buffer).cast("B")[:] = body
    return buffer


class FrameTable:
    """The user's DataFrame, or one made from the file at `path`, with the line of that file for each row."""

    has_header = True

    def __init__(self, frame: pd.DataFrame, path: Path | None = None, lines: Array | None = None):
        self.path, self.source, self._lines = path, "the DataFrame" if path is None else str(path), lines
        if frame.empty:
            raise ValueError("The DataFrame is empty. Pass one with rows of copy numbers.")
        if isinstance(frame.columns, pd.MultiIndex):
            frame = frame.set_axis(["_".join(map(str, name)) for name in frame.columns], axis=1)
        has_labels = any(frame.index.names) or frame.index.dtype.kind != "i"
        if has_labels and not set(frame.index.names) <= set(frame.columns):
            frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
        self._frame = frame
        self.names = [str(name).strip() for name in frame.columns]
        top = frame.head(_HEAD_LINES).to_numpy(dtype=object)
        self.head = np.where(pd.isna(top), "", top).astype(str).tolist()

    def place(self, line: int) -> str:
        return f"{self.source}, row {line}" if self._lines is None else f"{self.source}, line {self._lines[line]}"

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        columns = {}
        for position in positions:
            codes, distinct = pd.factorize(self._frame.iloc[:, position], use_na_sentinel=False)
            texts = ["" if pd.isna(value) else str(value) for value in distinct]
            columns[str(position)] = pa.DictionaryArray.from_arrays(
                codes.astype(np.int32), pa.array(texts, pa.string())
            )
        yield Batch(pa.table(columns), range(len(self._frame)), self)


def whole_column(table: Table, position: int) -> list[str]:
    """All the values of a column."""
    columns = (batch.column(position) for batch in table.batches([position]))
    return [text for column in columns for text in column.texts.take(column.codes).to_pylist()]


def head_of(table: Table, position: int) -> list[str]:
    """The first values of a column."""
    return [row[position] for row in table.head if position < len(row)]
