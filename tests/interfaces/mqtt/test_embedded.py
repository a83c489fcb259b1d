import asyncio

from interfaces.mqtt.embedded import embedded_broker
from tests.interfaces.conftest import Client, until


async def test_a_new_client_is_sent_only_the_retained_messages_that_it_asks_for():
    def heard_by_a_latecomer(port):
        with Client(port, "first") as first:
            until(first.subscribed.is_set, 10)
            first.publish("first", 1, retain=True)
            first.publish("second", 2, retain=True)
            until(lambda: first.heard["first"], 10)
            with Client(port, "second") as second:
                until(lambda: second.heard["second"], 10)
                return {topic: second.all(topic) for topic in list(second.heard)}

    async with embedded_broker() as broker:
        assert await asyncio.to_thread(heard_by_a_latecomer, broker.port) == {"second": [2]}
