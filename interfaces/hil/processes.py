"""The demo's child processes, each an `ems` command."""

import asyncio
import contextlib
import os
import signal
import sys
import tempfile
from asyncio.subprocess import DEVNULL, Process
from typing import IO

STOP_TIMEOUT_S = 5.0


class DemoFailed(RuntimeError):
    """One of the demo's processes ended by itself."""


class Processes:
    """They are stopped, last first, when the stack closes."""

    def __init__(self, stack: contextlib.AsyncExitStack, common_flags: list[str]) -> None:
        self._stack = stack
        self._common_flags = common_flags
        self._processes: dict[str, Process] = {}
        self._logs: dict[str, IO[bytes]] = {}

    async def start(self, command: str, *flags: str, **variables: str) -> None:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("EMS_")}
        log = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 - the stack closes it
        arguments = [sys.executable, "-P", "-m", "interfaces.cli", command, *self._common_flags, *flags]
        process = await asyncio.create_subprocess_exec(
            *arguments, stdin=DEVNULL, stdout=log, stderr=log, env=environment | variables
        )
        self._stack.push_async_callback(_stop, process)
        self._processes[command] = process
        self._logs[command] = log

    def is_running(self, command: str) -> bool:
        return self._processes[command].returncode is None

    def check(self) -> None:
        """Raise if one has failed. Killing the daemon is no failure: it is how to see the PMS take over."""
        for command, process in self._processes.items():
            daemon_was_killed = command == "run" and process.returncode == -signal.SIGKILL
            if process.returncode and not daemon_was_killed:
                log = self._logs[command]
                log.seek(0)
                tail = log.read().decode(errors="replace")[-2000:]
                raise DemoFailed(f"'ems {command}' ended with status {process.returncode}:\n{tail}")


async def _stop(process: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        process.terminate()
        try:
            await asyncio.wait_for(process.wait(), STOP_TIMEOUT_S)
        except TimeoutError:
            process.kill()
    await process.wait()
