"""Who may read and who may change.

A change needs the token in a header, which no other site's page can send or has: there is no cookie to
ride on, and no request from another origin is allowed.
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
    token, source = os.environ.get("EMS_TOKEN") or None, "EMS_TOKEN"
    if path:
        with open_text(path) as file:
            token, source = file.read(1000).strip(), "--token-file"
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


class Guard:
    def __init__(self, token: str | None, listens_on: str) -> None:
        self._token, self._local = token, is_loopback(listens_on)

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
    async def screen(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Another site could point its own name at loopback, and so pass for this origin."""
        name = (
            request.host.rpartition(":")[0]
            if request.host.rfind(":") > request.host.rfind("]")
            else request.host
        )
        if self._local and not is_loopback(name.strip("[]")):
            raise web.HTTPForbidden(text="Open this console as localhost, or start it with another --listen.")
        if request.method == "POST":
            if (origin := request.headers.get("Origin")) and origin.partition("://")[2] != request.host:
                raise web.HTTPForbidden(text="Requests from other sites are refused.")
            if request.content_type != "application/json":
                raise web.HTTPUnsupportedMediaType(text="Send application/json.")
        return await handler(request)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
