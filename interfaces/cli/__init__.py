"""The `ems` command."""

import atexit
import gc
import os
import sys


def main() -> None:
    # Our matrices are small, and idle BLAS threads spin on cores that the control loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make much that lives for good. Searching it for garbage would slow the start and the exit.
    gc.disable()
    from interfaces.cli.app import app
    from interfaces.errors import UsageError

    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)
    try:
        app(prog_name="ems")
    except UsageError as mistake:
        for line in str(mistake).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(2)
