"""The rows of a table, column by column. pandas reads a long text in pieces; an irregular piece is cut by hand."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from butlerlab.storage.tables.grid import Rest, Row, rows_of

_PIECE = 4 << 20


@dataclass(frozen=True)
class Piece:
    """Some rows. A column is an array of floats, or a `pandas.Categorical` of its cells."""

    lines: np.ndarray
    columns: list[np.ndarray | pd.Categorical]

    @classmethod
    def of(cls, rows: list[Row], width: int) -> Piece:
        columns = [pd.Categorical([cells[index] for _, cells in rows]) for index in range(width)]
        return cls(np.array([line for line, _ in rows], dtype=np.int32), [*columns])


@dataclass(frozen=True)
class Shape:
    """What the head of a table says of its body. `key` and `last` are the first and last column of numbers."""

    width: int
    key: int
    last: int
    has_decimal_comma: bool
    tidy: Callable[[list[Row], bool], list[Row]]
    """Of some rows, those that are data, at equal length; told whether they are the file's last."""


def _by_pandas(text: str, first_line: int, separator: str, shape: Shape, as_text: Collection[int]) -> Piece | None:
    """None unless every line is empty or a whole row of data."""
    data = text.encode()
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if separator == " " else separator,
                header=None,
                dtype=dict.fromkeys(as_text, "category"),
                decimal="," if shape.has_decimal_comma and separator != "," else ".",
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                low_memory=False,
            )
    except ValueError:
        return None
    ends = np.flatnonzero(np.frombuffer(data, dtype=np.uint8) == ord("\n"))
    lines = first_line + np.flatnonzero(np.diff(ends, prepend=-1, append=len(data)) > 1)
    if frame.shape[0] != len(lines) or frame.shape[1] < shape.width or frame.iloc[:, shape.width :].notna().any().any():
        return None
    is_full = separator != " " and data.count(separator.encode()) == len(lines) * (frame.shape[1] - 1)
    if not (is_full or frame[shape.last].notna().all()):
        return None
    columns = [_column(frame[index]) for index in range(shape.width)]
    keys = columns[shape.key]
    if isinstance(keys, pd.Categorical):
        keys = pd.to_numeric(keys.categories, errors="coerce").to_numpy()
    return None if np.isnan(keys).any() else Piece(lines.astype(np.int32), columns)


def _column(cells: pd.Series) -> np.ndarray | pd.Categorical:
    if cells.dtype.kind in "fi":
        return np.asarray(cells.to_numpy(float))
    texts = pd.Categorical(cells)
    stripped, codes = np.unique([*(str(own).strip() for own in texts.categories), ""], return_inverse=True)
    return pd.Categorical.from_codes(codes[texts.codes], stripped).remove_unused_categories()


def pieces(rest: Rest, shape: Shape, as_text: Collection[int]) -> Iterator[Piece]:
    """The last lines are a piece of their own, since a footer would spoil a large one."""
    start, line, tail = rest.start, rest.line, rest.text.rfind("\n", rest.start, max(len(rest.text) - 4096, 0)) + 1
    while start < len(rest.text):
        end = min(rest.text.find("\n", start + _PIECE) + 1 or tail, tail) if start < tail else len(rest.text)
        text = rest.text[start:end]
        piece = _by_pandas(text, line, rest.separator, shape, as_text)
        yield piece or Piece.of(shape.tidy(rows_of(text, line, rest.separator), end == len(rest.text)), shape.width)
        start, line = end, line + text.count("\n")
