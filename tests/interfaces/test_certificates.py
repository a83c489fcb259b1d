"""The certificates of make-secrets.sh, and those of Mosquitto's own manual."""

import shutil
import ssl
import subprocess

import pytest

from interfaces.mqtt.broker import Access, Broker
from interfaces.mqtt.link import BrokerLink
from interfaces.runtime.clock import wait
from tests.conftest import need
from tests.interfaces.conftest import Mosquitto
from tests.interfaces.test_deploy import DEPLOY, run

NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"


def make_secrets(*arguments):
    need(shutil.which("openssl"), "openssl")
    return subprocess.run(["sh", DEPLOY / "make-secrets.sh", *arguments], capture_output=True, text=True)


def test_an_address_is_written_as_an_address_and_a_name_as_a_name(tmp_path):
    made = make_secrets(tmp_path, "192.0.2.7", "broker.example", "2001:db8::7")
    assert (made.returncode, made.stderr) == (0, "")
    names = run("openssl", "x509", "-in", tmp_path / "broker.crt", "-noout", "-ext", "subjectAltName")
    assert "IP Address:192.0.2.7, DNS:broker.example, IP Address:2001:DB8:0:0:0:0:0:7" in names
    run("openssl", "verify", "-x509_strict", "-CAfile", tmp_path / "ca.crt", tmp_path / "broker.crt")
    again = make_secrets(tmp_path, "192.0.2.8")
    assert (again.returncode, "is not for 192.0.2.8" in again.stderr) == (1, True)


@pytest.mark.parametrize(
    ("name", "said"), [("192.0.2.777", "bad ip address"), ("one,two", "neither a host name nor")]
)
def test_what_goes_wrong_is_shown(tmp_path, name, said):
    made = make_secrets(tmp_path, name)
    assert (made.returncode, said in made.stderr) == (1, True)


@pytest.fixture
def manual_broker(tmp_path):
    """Its authority has no key usage, and its own certificate no extension at all."""
    for command in (
        f"req -new -x509 {NEW_KEY} -extensions v3_ca -subj /CN=authority -keyout ca.key -out ca.crt",
        f"req -new {NEW_KEY} -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        run("openssl", *command.split(), cwd=tmp_path)
    broker = Mosquitto(tmp_path)
    with broker.command[-1].open("a") as file:
        file.write(f"user root\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key\n")
    broker.start()
    yield broker
    broker.stop()


async def test_an_authority_made_by_mosquittos_manual_is_trusted_on_python_3_13_too(
    manual_broker, tmp_path, monkeypatch
):
    usual = ssl.create_default_context

    def as_in_3_13(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_3_13)
    access = Access(ca_file=tmp_path / "ca.crt")
    for host, is_its_name in (("localhost", True), ("127.0.0.1", False)):
        async with BrokerLink(
            Broker.parse(f"mqtts://{host}:{manual_broker.port}", "ship", access), {}
        ) as link:
            while not (link.failure or link.connected.is_set()):
                await wait(link.connected, 0.02)
            assert link.connected.is_set() == is_its_name, link.failure
