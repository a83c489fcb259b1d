"""The terminal: results on standard output, and progress on standard error."""

from collections.abc import Iterable

from rich.console import Console

out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False)


def print_notes(source: object, notes: Iterable[str]) -> None:
    for note in notes:
        err.print(f"{source}: {note}", soft_wrap=True)


def load_kernel() -> None:
    """Only for a command that is about to dispatch."""
    from ems import compile_kernel

    with err.status("Loading the optimiser. The first run compiles it, which takes up to a minute."):
        compile_kernel()
