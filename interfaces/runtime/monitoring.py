"""How the daemon and the gateway are watched: the routes for metrics and health, and a watchdog."""

import contextlib
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder

from interfaces.errors import UsageError
from interfaces.runtime import logs

BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1.0)
"""The bounds of the histograms of how long a cycle or a poll takes."""


def family(name: str, text: str, values: Mapping[Any, float], *labels: str) -> Metric:
    """A counter if its name says so. The keys are the labels' values."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    made = kind(name, text, labels=labels)
    for key, value in values.items():
        made.add_metric([key] if isinstance(key, str) else key, float(value))
    return made


# /metrics, /healthz and /readyz, served from a thread of their own


Check = Callable[[], str]
"""Returns what is wrong, or nothing."""


@contextlib.contextmanager
def serving(address: tuple[str, int], registry: CollectorRegistry, checks: dict[str, Check]) -> Iterator[int]:
    """Yields the port that it listens on."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                self._reply(200, encode(registry), content_type)
            elif path not in checks:
                self._reply(404, b"try /metrics, /healthz or /readyz\n")
            elif fault := checks[path]():
                self._reply(503, f"{fault}\n".encode())
            else:
                self._reply(200, b"ok\n")

        def _reply(self, status: int, body: bytes, content_type: str = "text/plain; charset=utf-8") -> None:
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """Scrapes are not worth a log line."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET

        def handle_error(self, *_: object) -> None:
            """A client that hangs up is not worth a log line."""

    try:
        server = Server(address, Handler)
    except OSError as error:
        raise UsageError(
            f"--metrics: cannot listen on {address[0]}:{address[1]}: {error.strerror}; choose another"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


# The watchdog ends a process whose cycle has stalled, so that its service manager starts it again.


STALLED_POLLS = 50


def start_watchdog(is_stalled: Callable[[], bool]) -> None:
    threading.Thread(target=_watch, args=(is_stalled,), daemon=True).start()


def _watch(is_stalled: Callable[[], bool]) -> None:
    """Count polls, not wall time, so that a paused process is not taken for a stalled one."""
    polls = 0
    while polls < STALLED_POLLS:
        time.sleep(1)
        if is_stalled():
            polls += 1
        else:
            polls = 0
    logs.warn("the cycle has stalled; ending")
    os._exit(1)
