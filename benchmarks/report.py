"""How a benchmark prints its figures."""

from typing import NamedTuple


class Figure(NamedTuple):
    what: str
    ours: str
    baseline: str
    target: str = ""
    met: bool | None = None


def show(figure: Figure) -> None:
    verdict = {True: "met", False: "MISSED", None: ""}[None if figure.met is None else bool(figure.met)]
    print("| " + " | ".join((*figure[:4], verdict)) + " |", flush=True)


def print_table(columns: list[str], rows: list[list[str]]) -> None:
    """As Markdown, padded so that it can be read in a terminal too."""
    widths = [max(map(len, cells)) for cells in zip(columns, *rows, strict=True)]
    print()
    for cells in (columns, ["-" * width for width in widths], *rows):
        print("| " + " | ".join(map(str.ljust, cells, widths)) + " |")
