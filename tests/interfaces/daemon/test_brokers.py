"""Real Mosquittos that crash, refuse and bridge. The daemon runs in this process, which is quicker."""

import asyncio
import contextlib
import json
import signal
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from ems.signals import Mission
from interfaces.console.feed import ConsoleFeed
from interfaces.console.logbook import command_state
from interfaces.daemon import election
from interfaces.daemon.executor import ThreadExecutor
from interfaces.daemon.inbox import Inbox
from interfaces.daemon.loop import Daemon
from interfaces.daemon.settings import Settings
from interfaces.errors import UsageError
from interfaces.hil.mission import publish_once
from interfaces.mqtt import link, topics
from interfaces.mqtt.broker import Broker
from interfaces.mqtt.link import BrokerConnector, BrokerLink
from interfaces.runtime.clock import Clock
from tests.conftest import need
from tests.interfaces.conftest import BMS, PATIENCE_S, PMS, SETPOINTS, SOCS, STATUS, Client, Mosquitto

PLUGIN = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
CONTROL = "$CONTROL/dynamic-security/v1"


@pytest.fixture
def mosquitto(tmp_path):
    """Starts a broker with these further lines in its configuration."""
    brokers = []

    def start(*lines):
        folder = tmp_path / str(len(brokers))
        folder.mkdir()
        broker = Mosquitto(folder)
        with broker.command[-1].open("a") as file:
            print("user root", *lines, sep="\n", file=file)
        broker.address = Broker("127.0.0.1", broker.port)
        broker.start()
        brokers.append(broker)
        return broker

    yield start
    for broker in brokers:
        broker.stop()


@contextlib.asynccontextmanager
async def running(plant, broker, clock=None):
    clock = clock or Clock()
    connector = BrokerConnector(broker.address, topics.SETPOINTS)
    daemon = Daemon(plant, Settings(period_s=0.1), connector, clock, ThreadExecutor(clock))
    stop = asyncio.Event()
    task = asyncio.create_task(daemon.run(stop))
    try:
        yield daemon
    finally:
        stop.set()
        await task


async def until(condition, feeding=None):
    """Meanwhile the client that is `feeding` publishes the ferry's telemetry."""
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        if feeding:
            feeding.send(PMS, {"aux_load_kw": 300})
            feeding.send(BMS, SOCS)
        await asyncio.sleep(0.05)


class SlowClock(Clock):
    def utc(self):
        return super().utc() - timedelta(days=1)


async def test_after_a_crash_neither_the_old_mission_nor_the_old_status_is_believed(
    ferry, mosquitto, tmp_path
):
    """This broker also refuses an empty client id, and the daemon's clock is a day behind the stub's."""
    broker = mosquitto(
        "allow_zero_length_clientid false", "persistence true", f"persistence_location {tmp_path}/"
    )

    def mission():
        return client.last(SETPOINTS).get("mission", {})

    with Client(broker.port) as client:
        async with running(ferry, broker, SlowClock()):
            await until(mission, client)
            await publish_once(broker.address, Mission(mode="lcc"))
            await until(
                lambda: mission()["mode"] == "lcc" and client.last(STATUS)["state"] == "online", client
            )
            broker.signal(signal.SIGUSR1)
            await until((tmp_path / "mosquitto.db").exists, client)
            await publish_once(broker.address, Mission(limits={"barred": ["dg1"]}))
            await until(lambda: mission()["limits"]["barred"], client)
            broker.stop()
            broker.start()
            await until(lambda: list(client.last(STATUS)["causes"]) == ["mission_out_of_order"], client)
            client.heard.clear()
            await until(mission, client)
            assert mission()["limits"]["barred"] == ["dg1"]
            broker.stop()

    broker.start()
    cache = ConsoleFeed(ferry, Clock(), None, None)
    cache.is_connected = True
    async with BrokerLink(broker.address, cache.handlers(lambda: None)):
        await until(lambda: cache.daemon.status.message)
    assert (cache.daemon.status.message.state, command_state(cache).label) == ("online", "EMS NOT HEARD")


async def test_a_refused_subscription_and_refused_setpoints_are_named(
    ferry, mosquitto, tmp_path, monkeypatch, caplog
):
    """An `acl_file` grants every subscription. The dynamic security plugin answers 0x80."""
    monkeypatch.setattr(election, "ECHO_PATIENCE_S", 1)
    plugin = need(PLUGIN, "Mosquitto's plugin")
    kinds = ("publishClientSend", "publishClientReceive", "subscribe", "unsubscribe")
    rules = [
        {"acltype": "publishClientSend", "topic": CONTROL, "allow": True},
        {"acltype": "subscribeLiteral", "topic": "ship/mission", "allow": False},
        {"acltype": "publishClientSend", "topic": SETPOINTS, "allow": False},
    ]
    security = {
        "defaultACLAccess": dict.fromkeys(kinds, True),
        "clients": [],
        "roles": [{"rolename": "narrow", "acls": rules}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "narrow"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "security.json").write_text(json.dumps(security))
    broker = mosquitto(f"plugin {plugin}", f"plugin_opt_config_file {tmp_path}/security.json")
    with Client(broker.port) as client:
        async with running(ferry, broker):
            await until(lambda: "does not pass on" in client.last(STATUS).get("reason", ""), client)
            assert client.last(STATUS)["state"] == "standby"
            assert client.last(STATUS)["causes"] == {
                "not_heard": "nothing comes back on ship/ems/setpoints; check the broker's ACL",
                "subscription_refused": "it may not read ship/mission; check the broker's ACL",
            }
            assert any(one.fields.get("topics") == ["ship/mission"] for one in caplog.records)
            mend = {"command": "removeGroupRole", "groupname": "all", "rolename": "narrow"}
            client.send(CONTROL, {"commands": [mend]})
            await until(lambda: client.heard[SETPOINTS] and not client.last(STATUS)["causes"], client)


async def test_a_broker_without_retained_messages_is_named(ferry, mosquitto, monkeypatch):
    monkeypatch.setattr(link, "TIMEOUT_S", 1)
    broker = mosquitto("retain_available false")
    async with running(ferry, broker) as daemon:
        await until(lambda: "retain_available" in daemon.why_unready())
        with pytest.raises(UsageError, match="retain_available"):
            await publish_once(broker.address, Mission(mode="lcc"))


async def test_old_telemetry_that_a_bridge_passes_as_new_is_known_by_its_time(ferry, mosquitto):
    far = mosquitto()
    old = {"aux_load_kw": 300, "time": (datetime.now(UTC) - timedelta(hours=1)).isoformat()}
    with Client(far.port) as client:
        client.publish(PMS, old, retain=True)
    far.signal(signal.SIGSTOP)  # so that the bridge is made after the daemon has subscribed
    near = mosquitto("connection far", f"address 127.0.0.1:{far.port}", "topic ship/telemetry/# in")
    inbox = Inbox(ferry, Clock(), 3, 30)
    async with BrokerLink(near.address, inbox.handlers) as subscriber:
        await until(subscriber.connected.is_set)
        far.signal(signal.SIGCONT)
        await until(lambda: inbox.pms.refusal)
    assert inbox.freeze() == "waiting for telemetry/pms; its last message was dropped as old_time"
