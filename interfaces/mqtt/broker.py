"""Where the broker is, and how to log in."""

import contextlib
import hashlib
import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from interfaces.errors import UsageError
from interfaces.wording import printable

PORTS = {"mqtt": 1883, "mqtts": 8883}


class Access(NamedTuple):
    """The flags that say who a client is. The password is in a file, or else in `EMS_PASSWORD`."""

    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str = "ship"
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    secret: bytes = field(default=b"", repr=False)
    """The password and the private key."""

    @classmethod
    def parse(cls, url: str, prefix: str, access: Access | None = None) -> Self:
        access = access or Access()
        if "@" in url:
            raise UsageError(
                "--broker: leave the user and password out of it; give --username and --password-file"
            )
        scheme, host, port = _split(url)
        if not prefix.strip("/") or set(prefix) & {"+", "#"} or printable(prefix, keep="") != prefix:
            raise UsageError(f"--prefix: {prefix!r} cannot begin a topic; use a word such as 'ship'")
        password = _password(access)
        tls = _tls(access, wanted=scheme == "mqtts")
        secret = (password or "").encode()
        if key := access.key_file or access.cert_file:
            secret += key.read_bytes()
        return cls(host, port, prefix.rstrip("/"), access.username, password, tls, secret)

    def leader_id(self, topic: str) -> str:
        """A client id that all daemons with this topic and login share, so the broker admits one at a time.

        Any client that knew it could evict the leader, so it is derived from the secret.
        """
        salt = f"{self.prefix}/{topic}".encode()
        return "ems" + hashlib.pbkdf2_hmac("sha256", self.secret, salt, 50_000).hex()[:20]

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.host}:{self.port}"


def _split(url: str) -> tuple[str, str, int]:
    """The scheme, host and port."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        host = parts.hostname
        if host and host.encode("idna") and parts.scheme in PORTS and parts.port != 0:
            return parts.scheme, host, parts.port or PORTS[parts.scheme]
    raise UsageError(
        "--broker: expected mqtt://host:port or mqtts://host:port, such as mqtt://127.0.0.1:1883"
    )


def _password(access: Access) -> str | None:
    password = os.environ.get("EMS_PASSWORD") or None
    if access.password_file:
        try:
            password = access.password_file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise UsageError(f"--password-file: cannot read {access.password_file}: {cause}") from None
        if not password:
            raise UsageError(f"--password-file: {access.password_file} is empty")
    if password and not access.username:
        raise UsageError("--username: a password needs a user name")
    return password


def _tls(access: Access, *, wanted: bool) -> ssl.SSLContext | None:
    given = {
        name: path
        for name, path in access._asdict().items()
        if path and name in ("ca_file", "cert_file", "key_file")
    }
    for name, path in given.items():
        if not wanted:
            raise UsageError(f"--{name.replace('_', '-')}: needs a broker address that begins with mqtts://")
        if not (path.is_file() and os.access(path, os.R_OK)):
            raise UsageError(f"--{name.replace('_', '-')}: cannot read {path}")
    if access.key_file and not access.cert_file:
        raise UsageError("--key-file: needs --cert-file")
    if not wanted:
        return None
    try:
        context = ssl.create_default_context(cafile=access.ca_file)
    except ssl.SSLError:
        raise UsageError(f"--ca-file: {access.ca_file} holds no certificate in PEM form") from None
    # Python 3.13 turns this on, which refuses an authority without key usage, as Mosquitto's manual makes it.
    # The chain, the dates and the broker's name are verified all the same.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    try:
        if access.cert_file:
            context.load_cert_chain(access.cert_file, access.key_file, password=lambda: b"")
    except ssl.SSLError:
        raise UsageError(
            "--cert-file: expected a PEM certificate, and its own unencrypted key in it or in --key-file"
        ) from None
    return context
