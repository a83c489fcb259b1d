"""The crew's orders as they come. Each stands until it lapses or is lifted, whatever the broker forgets."""

from collections.abc import Callable
from datetime import timedelta

from ems.plant.plant import Plant
from ems.schema import Format1, InputError, Lenient
from ems.signals import CrewOrder, CrewOrders
from ems.signals.mission import SocTarget
from ems.signals.screening import Refusal
from interfaces.mqtt import topics
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import Connection
from interfaces.mqtt.stamps import ahead_s
from interfaces.runtime.clock import Timebase, sleep

POLL_S = 0.1
RETAINED_S = 0.5
"""In real time. What a broker retains comes within this long of connecting."""


class StoredOrders(Lenient):
    """The orders as they outlast a restart. It is a stored format."""

    format: Format1 = 1
    sent: CrewOrders = CrewOrders()
    taken: tuple[CrewOrder, ...] = ()
    """The same orders, with each `in_s` turned into an `at` when it first came."""


class OrdersTopic(Latest[CrewOrders]):
    def __init__(self, clock: Timebase) -> None:
        super().__init__(topics.ORDERS, CrewOrders, clock, retained=True)

    def __call__(self, payload: bytes, retained: bool) -> None:
        """An empty message lifts every order."""
        super().__call__(payload or b"{}", retained)


class OrderBook(OrdersTopic):
    def __init__(self, plant: Plant, clock: Timebase, max_skew_s: float) -> None:
        super().__init__(clock)
        self._plant = plant
        self._max_skew_s = max_skew_s
        self._refused = ""
        self._is_on_broker = False
        """Whether the broker is known to retain the orders that stand."""
        self.resume(StoredOrders())

    def resume(self, stored: StoredOrders) -> None:
        """An order that does not fit the plant is left out, and the others hold."""
        self.stored = stored
        self._misfit = ""
        fitting = []
        for order in stored.taken:
            try:
                order.check_against(self._plant)
                fitting.append(order)
            except InputError as error:
                self._misfit = f"an order does not fit the plant, and is not in force: {error}"
        self._whole = stored.sent.model_copy(update={"orders": stored.taken})
        self._in_force = stored.sent.model_copy(update={"orders": tuple(fitting)})

    @property
    def in_force(self) -> CrewOrders:
        now = self._clock.utc()
        orders = self._in_force.orders
        if all(order.holds_at(now) for order in orders):
            return self._in_force
        return self._in_force.model_copy(update={"orders": tuple(one for one in orders if one.holds_at(now))})

    @property
    def trouble(self) -> str:
        """Why what was last sent is not all in force. Empty if it is."""
        return self._refused if self.refusal else self._misfit

    async def keep_on_broker(self, connection: Connection, may_write: Callable[[], bool]) -> None:
        """Until cancelled: put back what a broker has lost, for a second daemon and the next order."""
        missing_s = 0.0
        while True:
            await sleep(self._clock, POLL_S)
            self._is_on_broker &= connection.connected.is_set()
            is_missing = may_write() and not self._is_on_broker and self.stored != StoredOrders()
            missing_s = missing_s + POLL_S if is_missing else 0.0
            if missing_s >= RETAINED_S:
                self._is_on_broker = True  # it is tried once, since an older ACL drops it
                await connection.publish(self.topic, self._whole, retain=True)

    def _admit(self, message: CrewOrders, retained: bool) -> None:
        """A broker that has crashed serves an earlier list, which would lift the later orders unseen."""
        before = self.stored.sent
        is_trusted = ahead_s(before.time, self._clock.utc()) <= self._max_skew_s
        if message.time and before.time and is_trusted and message.time < before.time:
            self._is_on_broker &= not retained
            raise Refusal("old_time", "their time is before that of those in force; give them again")
        known = dict(zip(before.orders, self.stored.taken, strict=False))
        taken = tuple(known.get(order) or self._with_fixed_time(order) for order in message.orders)
        subjects = {order.subject for order in message.orders}
        kept = {sent: one for sent, one in known.items() if message.partial and sent.subject not in subjects}
        whole = message.model_copy(update={"orders": (*kept, *message.orders), "partial": False})
        self.resume(StoredOrders(sent=whole, taken=(*kept.values(), *taken)))
        self._is_on_broker = not message.partial

    def _with_fixed_time(self, order: CrewOrder) -> CrewOrder:
        target = order.soc_target
        if target is None or target.in_s is None:
            return order
        at = self._clock.utc() + timedelta(seconds=target.in_s)
        return order.model_copy(update={"soc_target": SocTarget(soc=target.soc, at=at)})

    def _drop(self, reason: str, cause: str | Callable[[], str]) -> None:
        words = cause if isinstance(cause, str) else cause()
        self._refused = f"the last orders were refused, and those before stay: {words[:300]}"
        super()._drop(reason, words)
