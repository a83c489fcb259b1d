"""What can be chosen on the page, and the mission or the orders that follow from it."""

from datetime import UTC, datetime
from typing import Any

from pydantic import Field

from ems.plant.weights import Weights
from ems.schema import Fraction, InputError, Strict
from ems.signals import DEFAULT_MISSION, CrewOrder, CrewOrders, Mission
from ems.signals.crew_orders import LONGEST_REASON
from ems.signals.mission import SocTarget
from interfaces.console.feed import ConsoleFeed
from interfaces.watch import orders

EPOCH = datetime.fromtimestamp(0, UTC)


class Conflict(Exception):
    """A choice that is sound, but cannot be taken now. Its text is for the user."""


class OrderChoice(Strict):
    """A new order, or the subject of one to lift."""

    lift: str | None = None
    bar: str | None = None
    min_soc: Fraction | None = None
    soc_target: Fraction | None = None
    by: str = ""
    lasting: str = ""
    reason: str = Field(default="", max_length=LONGEST_REASON)


class Choice(Strict):
    """A mode or weights, an operation, or both; or else an order."""

    mode: str | None = None
    weights: Weights | None = None
    operation: str | None = None
    """An empty name is none."""
    order: OrderChoice | None = None


def mission_after(choice: Choice, cache: ConsoleFeed) -> Mission:
    """The mission in force with what is chosen. What the ship's signals choose is not put in it."""
    changes: dict[str, Any] = {}
    if choice.mode is not None or choice.weights is not None:
        changes = {"mode": choice.mode, "weights": choice.weights}
    if choice.operation is not None:
        changes["operation"] = choice.operation or None
    if not changes:
        raise InputError("Give a mode, weights or an operation.")
    Mission(**changes).check_against(cache.plant)
    inbox = cache.inbox
    if inbox.switch:
        if inbox.switch.chosen and changes.get("operation", inbox.switch.chosen) != inbox.switch.chosen:
            raise Conflict(f"The ship's own signal holds it in {inbox.switch.chosen}.")
        changes.setdefault("operation", inbox.sent_mission.operation)
        if mode := inbox.switch.mode.chosen:
            if changes.get("mode", mode) != mode or changes.get("weights"):
                raise Conflict(f"The ship's own signal holds the mode at {mode}.")
            changes = {"mode": inbox.sent_mission.mode, "weights": inbox.sent_mission.weights} | changes
    in_force = cache.mission
    if in_force is None and not cache.is_broker_blank:
        raise Conflict(
            "The mission in force is unknown, and a change could drop its operation or its limits. "
            "Wait until the EMS is heard."
        )
    sent = inbox.mission.message
    if (
        in_force
        and sent
        and inbox.mission.age_s < cache.stale_s
        and (sent.time or EPOCH) > (in_force.time or EPOCH)
    ):
        in_force = sent  # the daemon has yet to say that it has taken this one
    return (in_force or DEFAULT_MISSION).model_copy(update=changes)


def orders_after(choice: OrderChoice, cache: ConsoleFeed, user: str | None) -> CrewOrders:
    now = cache.ship_time()
    given = []
    if choice.lift is None:
        target = None
        if choice.soc_target is not None:
            target = SocTarget(soc=choice.soc_target, at=orders.read_deadline(choice.by, now))
        until = now + orders.read_duration(choice.lasting) if choice.lasting.strip() else None
        reason = choice.reason.strip() or None
        given = [
            CrewOrder(
                bar=choice.bar,
                min_soc=choice.min_soc,
                soc_target=target,
                until=until,
                user=user,
                reason=reason,
            )
        ]
        orders.check(given[0], cache.plant)
    return orders.changed(cache.orders, given, [choice.lift or ""], user, now, cache.stamp_time())
