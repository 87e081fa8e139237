"""Blocks of a report, each of which can be written as plain text or as escaped HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_LONGEST_LABEL = 32
_LINE_WIDTH = 100


@dataclass(frozen=True)
class Paragraph:
    words: str

    def text(self) -> str:
        return textwrap.fill(self.words, _LINE_WIDTH, break_on_hyphens=False)

    def html(self) -> str:
        return f"<p>{escape(self.words)}</p>"


@dataclass(frozen=True)
class Grid:
    """A table in which the first cell of each row is its label. `header` may be empty."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def text(self) -> str:
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        justify = str.rjust if self.header else str.ljust
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(justify, row[1:], widths[1:])]).rstrip() for row in rows
        ]
        return "\n".join([self.caption, *lines])

    def html(self) -> str:
        head = f"<thead><tr>{_cells('th', self.header)}</tr></thead>" if self.header else ""
        body = "".join(f"<tr>{_cells('th', row[:1])}{_cells('td', row[1:])}</tr>" for row in self.rows)
        return f"<table><caption>{escape(self.caption)}</caption>{head}<tbody>{body}</tbody></table>"


Block = Paragraph | Grid


def as_text(blocks: Sequence[Block]) -> str:
    return "\n\n".join(block.text() for block in blocks)


def as_html(blocks: Sequence[Block]) -> str:
    return f"<div>{''.join(block.html() for block in blocks)}</div>"


def shortened(label: str) -> str:
    """On one line, and cut in the middle: long labels often differ only in their ends."""
    label = "".join(letter if letter.isprintable() else " " for letter in label)
    if len(label) <= _LONGEST_LABEL:
        return label
    return f"{label[: _LONGEST_LABEL - 13]}...{label[-10:]}"


def fixed(value: float, digits: int = 3) -> str:
    """Without the minus sign of a value that rounds to zero."""
    return f"{round(float(value), digits) + 0.0:.{digits}f}"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def _cells(tag: str, cells: Sequence[str]) -> str:
    return "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
