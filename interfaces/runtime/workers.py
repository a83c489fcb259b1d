"""Workers for studies: a process on each core, or a Dask cluster."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from interfaces.errors import UsageError, require_extra

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
CONNECT_S = 5
WORKERS_S = 30


@contextmanager
def on_cores() -> Iterator[Map]:
    if sys.platform == "linux":
        cores = len(os.sched_getaffinity(0))
        context = multiprocessing.get_context("fork")
    else:
        cores = None
        context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(cores, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    try:
        pool.submit(int).result()  # fork now, before the progress bar has a thread
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def on_cluster(address: str) -> Iterator[Map]:
    require_extra("--scheduler", "distributed", "cluster")
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        cure = "give the address that 'dask scheduler' printed, such as tcp://10.0.0.5:8786"
        raise UsageError(f"--scheduler: {str(error).splitlines()[0]}; {cure}") from None
    with client:
        _check_workers(client, address)

        def mapped(task: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
            return (future.result() for future in [client.submit(task, one, pure=False) for one in items])

        yield mapped


def _check_workers(client: Any, address: str) -> None:
    """There must be a worker, and all must run this release: another could give other results."""
    try:
        client.wait_for_workers(1, timeout=WORKERS_S)
    except TimeoutError:
        raise UsageError(f"--scheduler: has no workers; start some with  dask worker {address}") from None
    ours = version("shipboard-ems")
    for worker, theirs in client.run(version, "shipboard-ems", on_error="return").items():
        if theirs != ours:
            raise UsageError(
                f"--scheduler: the worker at {worker} lacks shipboard-ems {ours}; install it there"
            )
