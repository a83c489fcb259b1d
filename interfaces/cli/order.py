"""`ems order`."""

import asyncio
import getpass
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Annotated, Any, TypeVar

import typer
from pydantic import ValidationError

from ems.plant.plant import Plant
from ems.schema import InputError, require_known
from ems.signals import CrewOrder, CrewOrders, Status
from interfaces.cli import options
from interfaces.cli.terminal import err, out
from interfaces.daemon.order_book import OrdersTopic
from interfaces.errors import UsageError, causes
from interfaces.files.documents import read_plant
from interfaces.mqtt import topics
from interfaces.mqtt.broker import Access, Broker
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import BrokerLink, encode
from interfaces.mqtt.stamps import daemon_time, ship_time
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock, wait
from interfaces.watch import orders

TIMEOUT_S = 5.0
"""For each of: connecting, hearing the orders come back, and hearing a daemon take them."""
LISTENING_S = 0.7
"""What is retained, and a daemon's heartbeat, come within this long of subscribing."""
POLL_S = 0.02

T = TypeVar("T")


def order(
    plant: options.PlantFlag,
    broker: options.BrokerFlag = options.DEFAULT_BROKER,
    prefix: options.PrefixFlag = "ship",
    bar: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Keep this unit out of use. That does not isolate it."),
    ] = None,
    unbar: Annotated[list[str] | None, typer.Option(metavar="ID", help="Lift that order.")] = None,
    min_soc: Annotated[
        float | None, typer.Option(metavar="X", help="Hold this least charge, from 0 to 1. 0 lifts it.")
    ] = None,
    soc_target: Annotated[
        float | None, typer.Option(metavar="X", help="Reach this charge, and hold it. 0 lifts it.")
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="For the target: 06:30 or 2026-03-01T06:30 in UTC, or 45m."),
    ] = None,
    lasting: Annotated[
        str | None,
        typer.Option("--for", metavar="DURATION", help="Lapse after such as 90s, 30m or 2h. Default: never."),
    ] = None,
    lift_all: Annotated[bool, typer.Option("--lift-all", help="Lift every order that stands.")] = False,
    reason: Annotated[
        str | None, typer.Option(metavar="TEXT", help="For the console and the history.")
    ] = None,
    user: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who gives it. Default: your login on this machine.")
    ] = None,
    as_json: options.JsonFlag = False,
    username: options.UsernameFlag = None,
    password_file: options.PasswordFlag = None,
    ca_file: options.CaFlag = None,
    cert_file: options.CertFlag = None,
    key_file: options.KeyFlag = None,
) -> None:
    """Give the EMS an order, and keep the others. With no order, list those that stand."""
    ship = read_plant(plant)
    address = Broker.parse(broker, prefix, Access(username, password_file, ca_file, cert_file, key_file))
    _check_flags(bar or [], unbar or [], min_soc, soc_target, by, has_terms=bool(lasting or reason))
    asked = _OrderFlags(
        plant=ship,
        bar=bar or [],
        unbar=unbar or [],
        min_soc=min_soc,
        soc_target=soc_target,
        by=by,
        lasting=None if lasting is None else _blaming("for", lambda: orders.read_duration(lasting)),
        lift_all=lift_all,
        reason=reason or None,
        user=user or _login(),
    )
    asked.new_orders(datetime.now(UTC))  # so that a mistake is named before the broker is waited for
    logs.silence()
    standing = asyncio.run(_OrderDesk().give(address, asked))
    if as_json:
        print(encode(standing))
    else:
        out.print("\n".join(map(orders.with_user, standing.orders)) or "No order stands.", soft_wrap=True)
    if bar:
        (err if as_json else out).print(orders.NOT_ISOLATED, style="bold", soft_wrap=True)


# From the flags to orders


def _check_flags(
    bar: list[str],
    unbar: list[str],
    min_soc: float | None,
    soc_target: float | None,
    by: str | None,
    *,
    has_terms: bool,
) -> None:
    """Refuses flags that do not go together. `has_terms` is whether `--for` or `--reason` is given."""
    if bool(soc_target) != (by is not None):
        raise UsageError("give --soc-target and --by together")
    if has_terms and not (bar or min_soc or soc_target):
        raise UsageError("--for and --reason go with an order: --bar, --min-soc or --soc-target")
    if both := set(bar) & set(unbar):
        raise UsageError(f"--unbar: {min(both)} is given to --bar too")


@dataclass(frozen=True, kw_only=True)
class _OrderFlags:
    """What the user asks for. A `min_soc` or a `soc_target` of 0 lifts that order."""

    plant: Plant
    bar: list[str]
    unbar: list[str]
    min_soc: float | None
    soc_target: float | None
    by: str | None
    lasting: timedelta | None
    lift_all: bool
    reason: str | None
    user: str | None

    @property
    def is_change(self) -> bool:
        """Otherwise the orders that stand are only listed."""
        has_charge = self.min_soc is not None or self.soc_target is not None
        return has_charge or bool(self.bar or self.unbar or self.lift_all)

    def new_orders(self, now: datetime) -> list[CrewOrder]:
        demands: list[dict[str, object]] = [{"bar": unit} for unit in dict.fromkeys(self.bar)]
        if self.min_soc:
            demands.append({"min_soc": self.min_soc})
        if self.soc_target and self.by is not None:
            at = _blaming("by", partial(orders.read_deadline, self.by, now))
            demands.append({"soc_target": {"soc": self.soc_target, "at": at}})
        terms = {"until": self.lasting and now + self.lasting, "user": self.user, "reason": self.reason}
        return [_checked(self.plant, {**demand, **terms}) for demand in demands]

    def applied_to(self, before: CrewOrders | None, now: datetime, stamp: datetime) -> CrewOrders:
        """The orders that are to stand. `now` is the ship's time, and `stamp` the `time` of the message."""
        if before is None and not self.new_orders(now):
            raise UsageError("neither the broker nor an EMS tells of any order, so there is none to lift")
        lifted = self._lifted(before.orders if before else ())
        return _blaming(
            "bar", lambda: orders.changed(before, self.new_orders(now), lifted, self.user, now, stamp)
        )

    def _lifted(self, standing: Sequence[CrewOrder]) -> list[str]:
        """The subjects of the orders to lift."""
        for unit in set(self.unbar) - {one.bar for one in standing}:
            _blaming("unbar", partial(require_known, "unit", unit, self.plant.index, ()))
            err.print(f"{unit} was not barred by an order.")
        lifted = [f"bar {unit}" for unit in self.unbar]
        if self.min_soc == 0:
            lifted.append("min_soc")
        if self.soc_target == 0:
            lifted.append("soc_target")
        if self.lift_all:
            lifted += [one.subject for one in standing]
        return lifted


def _login() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return None


def _blaming(flag: str, read: Callable[[], T]) -> T:
    """Calls `read`. A fault is put down to the flag of the key that it names, or else to `flag`."""
    try:
        return read()
    except (ValidationError, InputError) as error:
        fault = causes(error)[0]
        key = str(fault.place[0]) if fault.place else flag
        raise UsageError(f"--{key.replace('_', '-')}: {fault.cause}") from None


def _checked(plant: Plant, data: dict[str, object]) -> CrewOrder:
    made = _blaming("bar", lambda: CrewOrder.model_validate(data))
    _blaming("for", lambda: orders.check(made, plant))
    return made


# From orders to the broker


class _OrderDesk:
    """Hears the orders that stand, and whether a daemon takes the new ones."""

    def __init__(self) -> None:
        clock = Clock()
        outlets = (topics.COMMANDING, topics.ADVISING)
        self._retained = OrdersTopic(clock)
        self._heartbeats = [Latest(one.presence, topics.Presence, clock) for one in outlets]
        self._statuses = [Latest(one.status, Status, clock, retained=True) for one in outlets]

    @property
    def _status(self) -> Status | None:
        """The status of a daemon whose heartbeat is heard."""
        pairs = zip(self._heartbeats, self._statuses, strict=True)
        return next((status.message for beat, status in pairs if beat.message and status.message), None)

    @property
    def _taken(self) -> CrewOrders | None:
        return self._status.orders if self._status else None

    async def give(self, broker: Broker, asked: _OrderFlags) -> CrewOrders:
        """Returns the orders that then stand."""
        sources: list[Latest[Any]] = [self._retained, *self._heartbeats, *self._statuses]
        async with BrokerLink(broker, {source.topic: source for source in sources}) as link:
            await wait(link.connected, TIMEOUT_S)
            if not link.connected.is_set():
                raise UsageError(
                    f"--broker: no connection to {broker} ({link.failure}); check the address and the login"
                )
            await _until(lambda: self._status is not None, LISTENING_S)
            now = ship_time(*self._heartbeats) or datetime.now(UTC)
            before = orders.latest(self._retained.message, self._taken)
            if not asked.is_change:
                return self._standing(before or CrewOrders(), now)
            after = asked.applied_to(before, now, daemon_time(*self._heartbeats))
            await self._publish(link, after)
        return self._standing(after, now)

    def _standing(self, given: CrewOrders, now: datetime) -> CrewOrders:
        """The orders that the daemon holds, or else the `given` ones. Prints a note where the two differ."""
        taken = self._taken
        if taken is None:
            err.print("No EMS is heard. These are the orders that the broker keeps for it.", soft_wrap=True)
            return given.model_copy(
                update={"orders": tuple(one for one in given.orders if one.holds_at(now))}
            )
        for one, remark in orders.not_taken(given, taken, now):
            err.print(f"{orders.with_user(one)}: {remark}", soft_wrap=True)
        if self._status and (trouble := self._status.causes.get("orders_refused")):
            err.print(f"The EMS says: {trouble}", soft_wrap=True)
        return taken

    async def _publish(self, link: BrokerLink, after: CrewOrders) -> None:
        topic = link.full_topic(topics.ORDERS)
        heard = self._retained.accepted
        if not await link.publish(topics.ORDERS, after, retain=True):
            raise UsageError(f"--broker: the orders were not sent: {link.publish_failure}")
        if not await _until(lambda: self._retained.accepted > heard, TIMEOUT_S):
            raise UsageError(
                f"the broker did not pass the orders back; may this user write and read {topic}?"
            )

        def is_taken() -> bool:
            taken = self._taken
            return bool(taken and taken.time and after.time and taken.time >= after.time)

        if self._taken and not await _until(is_taken, TIMEOUT_S):
            err.print(f"The EMS has not taken them yet. If that lasts: may it read {topic}?", soft_wrap=True)


async def _until(is_done: Callable[[], bool], patience_s: float) -> bool:
    for _ in range(round(patience_s / POLL_S)):
        if is_done():
            return True
        await asyncio.sleep(POLL_S)
    return is_done()
