"""The terminal: results on standard output, and progress on standard error."""

from rich.console import Console

from ems.control.controller import compile_kernel

out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False)


def get_ready() -> None:
    with err.status("Loading the optimiser. The first run compiles it, which takes up to a minute."):
        compile_kernel()
