"""The `ems` command."""

import atexit
import gc
import sys


def main() -> None:
    # Imports make much that lives for good. Searching it for garbage would slow the start and the exit.
    gc.disable()
    from interfaces.cli.app import app
    from interfaces.mistakes import Mistake

    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)
    try:
        app(prog_name="ems")
    except Mistake as mistake:
        for line in str(mistake).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(2)
