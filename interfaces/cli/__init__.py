"""The `ems` command. `app.py` lists the commands, and `ems NAME` is in `NAME.py`."""

import atexit
import gc
import os
import sys


def main() -> None:
    if sys.argv[1:] == ["--version"]:  # answered without importing the commands, and so numba
        from importlib.metadata import version

        print(version("shipboard-ems"))
        sys.exit(0)
    # Our matrices are small, and idle BLAS threads spin on cores that the control loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imported objects are never garbage. Keep the collector off them, for a quicker start and exit.
    gc.disable()
    from interfaces.cli.app import COMMANDS, app_with
    from interfaces.cli.terminal import prepare_streams
    from interfaces.errors import UsageError
    from interfaces.wording import printable

    app = app_with([name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS)
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)
    prepare_streams()
    try:
        app(prog_name="ems")
    except UsageError as error:
        for line in printable(str(error)).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(2)
