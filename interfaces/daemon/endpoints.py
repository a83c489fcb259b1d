"""The daemon's HTTP side: /metrics, /healthz and /readyz, served from a thread of their own."""

import contextlib
import socket
import threading
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from interfaces.errors import UsageError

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
