"""What the server of `forked.py` loads once for all commands.

`interfaces.cli` is left to each command, as it looks at the terminal when it is imported.
"""

import gc
import importlib
import os

MODULES = (
    "pytest",  # multiprocessing runs the main script of the tests again in each child
    "typer",
    "interfaces.console.server",
    "interfaces.daemon.loop",
    "interfaces.hil.ship",
    "interfaces.modbus.gateway",
    "interfaces.simulation",
    "interfaces.studies",
)

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `ems` does, before numpy is imported
for module in MODULES:
    importlib.import_module(module)
importlib.import_module("ems").compile_kernel()
gc.freeze()
