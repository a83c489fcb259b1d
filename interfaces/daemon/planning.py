"""The daemon's planner: a process of its own at low priority, so that no plan can delay a cycle.

Run as a module, it reads a plant and then requests, a line of JSON each, and writes a plan for each request.
"""

import asyncio
import contextlib
import os
import signal
import sys

from ems.planning.plan import Plan, PlanRequest
from ems.plant.plant import Plant
from interfaces.runtime import logs

TIME_LIMIT_S = 10.0
TIMEOUT_S = 120.0
"""In real time. The first plan may have to compile the kernel."""
LONGEST_LINE = 2**24


class Planner:
    """The process is started for the first request, and again if it fails."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._process: asyncio.subprocess.Process | None = None
        self._task: asyncio.Task[Plan | None] | None = None
        self.failures = 0

    @property
    def is_idle(self) -> bool:
        return self._task is None

    def submit(self, request: PlanRequest) -> None:
        self._task = asyncio.create_task(self._plan(request))

    def take(self) -> Plan | None:
        """The plan, once, if it has come."""
        if self._task is None or not self._task.done():
            return None
        task = self._task
        self._task = None
        return task.result()

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        await self._kill()

    async def _plan(self, request: PlanRequest) -> Plan | None:
        try:
            async with asyncio.timeout(TIMEOUT_S):
                if self._process is None:
                    self._process = await self._start()
                process = self._process
                assert process.stdin
                assert process.stdout
                process.stdin.write(request.model_dump_json(exclude_none=True).encode() + b"\n")
                await process.stdin.drain()
                if not (line := await process.stdout.readline()):
                    raise OSError("the planner ended")
                return Plan.model_validate_json(line)
        except (OSError, ValueError) as error:
            self.failures += 1
            logs.warn("planning failed", cause=str(error)[:300] or "it took too long")
            await self._kill()
            return None

    async def _start(self) -> asyncio.subprocess.Process:
        pipe = asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, limit=LONGEST_LINE
        )
        assert process.stdin
        if hasattr(os, "setpriority"):
            os.setpriority(os.PRIO_PROCESS, process.pid, 10)
        process.stdin.write(self._plant.model_dump_json(exclude_none=True).encode() + b"\n")
        return process

    async def _kill(self) -> None:
        process = self._process
        self._process = None
        if process:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()


def _serve() -> None:
    from ems.planning.planner import make_plan  # the daemon itself never loads HiGHS

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logs.configure()
    try:
        plant = Plant.model_validate_json(sys.stdin.buffer.readline())
        for line in sys.stdin.buffer:
            plan = make_plan(plant, PlanRequest.model_validate_json(line), TIME_LIMIT_S)
            sys.stdout.buffer.write(plan.model_dump_json().encode() + b"\n")
            sys.stdout.buffer.flush()
    except BrokenPipeError:
        os._exit(0)
    except Exception:
        logs.warn("the planner failed", traceback=True)


if __name__ == "__main__":
    _serve()
