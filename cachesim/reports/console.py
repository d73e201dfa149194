"""Prints to a terminal. Every cell is plain text, so a file's name cannot act as markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cachesim.core.errors import printable


def console() -> Console:
    plain = Console(markup=False, emoji=False, highlight=False)
    return (
        plain
        if plain.is_terminal
        else Console(markup=False, emoji=False, highlight=False, width=160)
    )


def say(text: str, style: str = "") -> None:
    console().print(Text(printable(text), style), soft_wrap=True)


def new_table(headings: Sequence[str], left: int = 1) -> Table:
    """The first `left` columns hold words, and the others numbers."""
    table = Table(
        box=box.HORIZONTALS, show_header=any(headings), pad_edge=False, collapse_padding=True
    )
    for position, heading in enumerate(headings):
        table.add_column(heading, justify="left" if position < left else "right", overflow="fold")
    return table


def show(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    table = new_table(headings, left)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    say(title, "bold")
    console().print(table)
