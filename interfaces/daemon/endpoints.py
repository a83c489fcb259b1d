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


def parse_address(flag: str, text: str) -> tuple[str, int]:
    """`host:port`, or a port alone, which binds loopback."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65536):
        raise UsageError(f"--{flag}: expected host:port, such as 127.0.0.1:9108, not '{text}'")
    return host.strip("[]") or "127.0.0.1", int(port)


def url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextlib.contextmanager
def serving(address: tuple[str, int], registry: CollectorRegistry, checks: dict[str, Check]) -> Iterator[int]:
    """Yields the port that it listens on."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            status, kind, body = 404, "text/plain; charset=utf-8", b"try /metrics, /healthz or /readyz\n"
            if path == "/metrics":
                encode, kind = choose_encoder(self.headers.get("Accept", ""))
                status, body = 200, encode(registry)
            elif path in checks:
                fault = checks[path]()
                status, body = 503 if fault else 200, f"{fault or 'ok'}\n".encode()
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """Scrapes are not worth a log line."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET

        def handle_error(self, *_: object) -> None:
            """Nor is a client that hangs up."""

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
