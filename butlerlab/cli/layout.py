"""Text and tables that fit the terminal, with no word or number broken."""

from __future__ import annotations

import itertools
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from butlerlab.cli.errors import printable
from butlerlab.model.streams import lines_of, wrapped
from butlerlab.report.tables import TextTable

_GAP, _PIPED_WIDTH, _NARROWEST = 2, 160, 12


def say(text: str, style: str = "", indent: str = "") -> None:
    Console(highlight=False).print(Text(wrapped(printable(text), sys.stdout, indent), style), soft_wrap=True)


def _widest(texts: Iterable[str]) -> int:
    return max((cell_len(line) for text in texts for line in text.split("\n")), default=0)


def _widths(columns: Sequence[Sequence[str]], labels: int, room: int) -> list[int]:
    """Where the table is too wide, headings wrap, and then the columns of words."""
    widths = [_widest(column) for column in columns]
    if sum(widths) + _GAP * (len(widths) - 1) > room:
        widths = [_widest([*heading.split(), *cells]) for heading, *cells in columns]
    least = [
        max(_widest(" ".join(column).split()), min(own, _NARROWEST))
        for column, own in zip(columns, widths, strict=True)
    ]
    while sum(widths) + _GAP * (len(widths) - 1) > room and (
        loose := [i for i in range(labels) if widths[i] > least[i]]
    ):
        widths[max(loose, key=widths.__getitem__)] -= 1
    return widths


def _blocks(widths: Sequence[int], labels: int, room: int) -> Iterator[list[int]]:
    """Columns that do not fit go below, beside the first ones again."""
    repeated = list(range(min(labels, 2)))
    block = list(range(labels))
    for index in range(labels, len(widths)):
        if block[-1] >= labels and sum(widths[own] + _GAP for own in block) + widths[index] > room:
            yield block
            block = [*repeated]
        block.append(index)
    yield block


def _row(cells: Sequence[str], widths: Sequence[int], block: Sequence[int], labels: int) -> Iterator[str]:
    for parts in itertools.zip_longest(*(lines_of(cells[own], max(widths[own], 1)) for own in block), fillvalue=""):
        padded = (
            (part + " " * (widths[own] - cell_len(part)))
            if own < labels
            else " " * (widths[own] - cell_len(part)) + part
            for own, part in zip(block, parts, strict=True)
        )
        yield (" " * _GAP).join(padded).rstrip()


def show_tables(tables: Iterable[TextTable], *, with_notes: bool = True) -> None:
    room = shutil.get_terminal_size((_PIPED_WIDTH, 0)).columns - 1
    for table in (table for table in tables if table.rows):
        rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
        widths = _widths(list(zip(*rows, strict=True)), table.labels, room)
        say(f"\n{table.title}", "bold")
        for place, block in enumerate(_blocks(widths, table.labels, room)):
            lines = [line for row in rows for line in _row(row, widths, block, table.labels)]
            print("\n".join(["", *lines] if place else lines))
        if table.note and with_notes:
            say(table.note, "dim")
