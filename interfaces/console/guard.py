"""Who may read and who may change.

A change needs the token in a header. That stops cross-site request forgery: there is no cookie that a
browser would send for another site's page, and requests from other origins are refused.
"""

import hmac
import ipaddress
import os
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from interfaces.errors import UsageError
from interfaces.files.text import open_text

SHORTEST_TOKEN = 12
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def read_token(path: Path | None) -> str | None:
    token = os.environ.get("EMS_TOKEN") or None
    source = "EMS_TOKEN"
    if path:
        with open_text(path) as file:
            token = file.read(1000).strip()
            source = "--token-file"
    if token is not None and not (len(token) >= SHORTEST_TOKEN and token.isascii() and token.isprintable()):
        raise UsageError(
            f"{source}: a token has at least {SHORTEST_TOKEN} plain ASCII characters on one line; "
            "make one with  openssl rand -hex 16"
        )
    return token


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _host_name(header: str) -> str:
    """A Host header without its port, or the brackets of an IPv6 address."""
    if header.rfind(":") > header.rfind("]"):
        header = header.rpartition(":")[0]
    return header.strip("[]")


class Guard:
    def __init__(self, token: str | None, listens_on: str) -> None:
        self._token = token
        self._local = is_loopback(listens_on)

    @property
    def has_token(self) -> bool:
        return self._token is not None

    def authorise(self, request: web.Request) -> None:
        if self._token is None:
            raise web.HTTPForbidden(text="This console is read-only: it was started without a token.")
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(given, f"Bearer {self._token}".encode()):
            raise web.HTTPUnauthorized(
                text="That needs the console's token.", headers={"WWW-Authenticate": "Bearer"}
            )

    @web.middleware
    async def check_request(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Refuse cross-site requests, and DNS rebinding: another site's name that resolves to loopback."""
        if self._local and not is_loopback(_host_name(request.host)):
            raise web.HTTPForbidden(text="Open this console as localhost, or start it with another --listen.")
        if request.method == "POST":
            if (origin := request.headers.get("Origin")) and origin.partition("://")[2] != request.host:
                raise web.HTTPForbidden(text="Requests from other sites are refused.")
            if request.content_type != "application/json":
                raise web.HTTPUnsupportedMediaType(text="Send application/json.")
        return await handler(request)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
