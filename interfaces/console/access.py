"""Who may read the console, and who may change something with it."""

import asyncio
import hmac
import ipaddress
import os
import secrets
import ssl
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from aiohttp import web
from aiohttp.typedefs import Handler

from ems.schema import Lenient
from interfaces.errors import UsageError
from interfaces.files.documents import read_users
from interfaces.files.text import open_text
from interfaces.files.users import TOKEN_USER, Role, User, new_user
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase, sleep

# Logging in: passwords, sessions, and the wait after wrong guesses.


OPERATING_S = 12 * 3600.0
"""After this long a session may only view, so that the next watch gives no orders in the last one's name."""
MOST_SESSIONS = 20
"""Of one user. The oldest ends."""
WRONG_S = 0.5
"""Every wrong password is answered this much later."""
FREE_GUESSES = 3
LONGEST_WAIT_S = 60.0
"""After the free guesses, an address waits a second for its next. The wait doubles up to this."""
FORGIVEN_S = 900.0


class Who(NamedTuple):
    name: str
    role: Role


class Credentials(Lenient):
    name: str
    password: str


class TooSoon(Exception):
    def __init__(self, wait_s: float) -> None:
        self.wait_s = wait_s


class _Session(NamedTuple):
    name: str
    password_hash: str
    began_s: float


class Logins:
    def __init__(self, path: Path, clock: Timebase) -> None:
        self._path = path
        self._clock = clock
        self._version = self._file_version()
        self._users = read_users(path).users
        if not self._users:
            raise UsageError(
                f"--users: {path} has no user; add one with  ems user add {path} NAME --role operate"
            )
        self._nobody = new_user("view", secrets.token_hex())
        """An unknown name is checked against this, so that the time of the answer does not tell the names."""
        self._sessions: dict[str, _Session] = {}
        self._guesses: dict[tuple[str, str], tuple[int, float]] = {}
        """By address and name: how many were wrong, and when the last was made."""
        self._hashing = ThreadPoolExecutor(1)

    def who(self, key: str) -> Who | None:
        """A session ends when its user is removed, or has a new password."""
        session = self._sessions.get(key)
        user = self._user(session.name) if session else None
        if session is None or user is None or user.password_hash != session.password_hash:
            return None
        is_recent = self._clock.real_s() - session.began_s < OPERATING_S
        return Who(session.name, user.role if is_recent else "view")

    async def log_in(self, given: Credentials, address: str) -> str | None:
        """The key of a new session, or None for a wrong name or password. Raises `TooSoon`."""
        name = given.name.strip()
        self._count_guess(address, name)
        user = self._user(name)
        check = (user or self._nobody).has_password
        if not await asyncio.wrap_future(self._hashing.submit(check, given.password)) or user is None:
            logs.warn("wrong password", address, address=address)
            await sleep(self._clock, WRONG_S)
            return None
        self._guesses.pop((address, name), None)
        for old in [key for key, one in self._sessions.items() if one.name == name][: 1 - MOST_SESSIONS]:
            del self._sessions[old]
        key = secrets.token_urlsafe(24)
        self._sessions[key] = _Session(name, user.password_hash, self._clock.real_s())
        return key

    def log_out(self, key: str) -> None:
        self._sessions.pop(key, None)

    def _count_guess(self, address: str, name: str) -> None:
        """Before it is checked, so that many at once are no faster.

        The wait is the address's, so that nobody can lock a user out from elsewhere. A login forgives only
        the guesses at its own name.
        """
        now_s = self._clock.real_s()
        self._guesses = {key: one for key, one in self._guesses.items() if now_s - one[1] < FORGIVEN_S}
        made = [one for key, one in self._guesses.items() if key[0] == address]
        beyond = sum(count for count, _ in made) - FREE_GUESSES
        if beyond >= 0:
            wait_s = max(at_s for _, at_s in made) + min(2.0 ** min(beyond, 10), LONGEST_WAIT_S) - now_s
            if wait_s > 0:
                raise TooSoon(wait_s)
        self._guesses[address, name] = self._guesses.get((address, name), (0, 0.0))[0] + 1, now_s

    def _user(self, name: str) -> User | None:
        """If the file has changed and cannot be read, the users stay as they were."""
        if (version := self._file_version()) != self._version:
            self._version = version
            try:
                self._users = read_users(self._path).users
            except UsageError as error:
                logs.warn("the users stay as they were", cause=str(error)[:500])
        return self._users.get(name)

    def _file_version(self) -> tuple[int, int] | None:
        try:
            stat = self._path.stat()
        except OSError:
            return None
        return stat.st_ino, stat.st_mtime_ns


# The guard that every request passes


SHORTEST_TOKEN = 12
OPEN_ROUTES = ("/api/session", "/api/login")
"""With users, every other route that tells of the ship needs a login."""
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


def key_of(request: web.Request) -> str:
    """The token, or the key of a session."""
    scheme, _, key = request.headers.get("Authorization", "").partition(" ")
    return key if scheme == "Bearer" else ""


def tls_context(cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext | None:
    if cert_file is None:
        if key_file:
            raise UsageError("--tls-key: give --tls-cert too")
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(cert_file, key_file, password="")
    except ssl.SSLError:
        cause = "are not a certificate and its private key, in PEM and without a passphrase"
        raise UsageError(f"--tls-cert, --tls-key: {cause}") from None
    except OSError as error:
        raise UsageError(f"--tls-cert, --tls-key: cannot be read: {error.strerror}") from None
    return context


class Guard:
    def __init__(self, token: str | None, logins: Logins | None, listens_on: str) -> None:
        self._token = token
        self.logins = logins
        self._local = is_loopback(listens_on)

    @property
    def has_token(self) -> bool:
        return self._token is not None

    def who(self, request: web.Request) -> Who | None:
        key = key_of(request)
        if self._token and hmac.compare_digest(key.encode(errors="replace"), self._token.encode()):
            return Who(TOKEN_USER, "operate")
        return self.logins.who(key) if self.logins else None

    def operator(self, request: web.Request) -> str:
        """The name of whoever asks, if they may change things."""
        who = self.who(request)
        if who and who.role == "operate":
            return who.name
        if who:
            raise web.HTTPForbidden(text=f"{who.name} may only view. Log in as a user who may operate.")
        if self._token is None and self.logins is None:
            raise web.HTTPForbidden(
                text="This console is read-only: it was started with no token and no users."
            )
        raise self._unauthorised()

    def _unauthorised(self) -> web.HTTPUnauthorized:
        text = "That needs a login." if self.logins else "That needs the console's token."
        return web.HTTPUnauthorized(text=text, headers={"WWW-Authenticate": "Bearer"})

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
        is_open = request.path in OPEN_ROUTES or not request.path.startswith("/api/")
        if self.logins and not is_open and self.who(request) is None:
            raise self._unauthorised()
        return await handler(request)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
