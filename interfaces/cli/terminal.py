"""The terminal: results on standard output, and progress on standard error."""

import asyncio
import io
import logging
import os
import sys
from collections.abc import Iterable
from typing import Any

from rich.console import Console, ConsoleOptions, RenderableType
from rich.progress import track
from rich.segment import Segment

from interfaces.wording import printable


class _Terminal(Console):
    """It passes on no control character from the text that it is given."""

    def render(self, renderable: RenderableType, options: ConsoleOptions | None = None) -> Iterable[Segment]:
        for segment in super().render(renderable, options):
            if segment.control or segment.text.isprintable():
                yield segment
            else:
                yield segment._replace(text=printable(segment.text))


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


out = _Terminal(markup=False, highlight=False, emoji=False)
err = _Terminal(stderr=True, markup=False, highlight=False, emoji=False)


def prepare_streams() -> None:
    """Output to a file or a pipe is UTF-8 on every platform, and no character can stop a command."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=stream.encoding if is_chosen else "utf-8", errors="backslashreplace")
    if logging.lastResort:
        logging.lastResort.setFormatter(_PrintableFormatter())


def print_notes(source: object, notes: Iterable[str]) -> None:
    for note in notes:
        err.print(f"{source}: {note}", soft_wrap=True)


def progress_bar(steps: Iterable[Any], label: str, total: int) -> Iterable[Any]:
    return track(steps, label, total=total, console=err, transient=True, disable=not err.is_terminal)


def load_kernel() -> None:
    """Only for a command that is about to dispatch."""
    from ems import compile_kernel

    with err.status("Loading the optimiser. The first run compiles it, which takes up to a minute."):
        compile_kernel()


async def read_answer(prompt: str) -> str | None:
    """A line that is typed after the prompt, or None at the end of the input. Only for a POSIX terminal."""
    import termios

    loop = asyncio.get_running_loop()
    terminal = sys.stdin.fileno()
    is_typed = asyncio.Event()
    try:
        termios.tcflush(terminal, termios.TCIFLUSH)  # a line that was typed ahead answers nothing
        err.print(prompt, end=" ", soft_wrap=True)
        loop.add_reader(terminal, is_typed.set)
        await is_typed.wait()
        line = os.read(terminal, 1024)
    except (OSError, termios.error):
        return None
    finally:
        loop.remove_reader(terminal)
    return line.decode(errors="replace").strip() if line else None
