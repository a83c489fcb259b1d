"""The console's process: its link to the broker, and its routes."""

import asyncio
import contextlib
import math
import ssl
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler as Route
from pydantic import BaseModel, ValidationError

from ems.plant.grid import Grid
from ems.schema import InputError, Strict
from ems.signals import CrewOrders
from interfaces.console import view
from interfaces.console.access import Credentials, Guard, TooSoon, add_headers, key_of
from interfaces.console.choices import Choice, Conflict, OrderChoice, mission_after, orders_after
from interfaces.console.feed import Asker, ConsoleFeed, Unanswered
from interfaces.console.logbook import Logbook
from interfaces.daemon.questions import AskDays, AskMoment, AskPreview, AskSpan, DaemonAnswer, Question
from interfaces.errors import UsageError, causes
from interfaces.mqtt import topics
from interfaces.mqtt.broker import Broker
from interfaces.mqtt.link import BrokerLink, Handler, encode, end
from interfaces.mqtt.stamps import stamped
from interfaces.mqtt.topics import check_setpoints
from interfaces.runtime import logs
from interfaces.runtime.clock import wait
from interfaces.watch.events import WatchEvent
from interfaces.wording import mission_name
from simulators.helm import HelmOrder

STATIC = Path(__file__).parent / "static"
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
TICK_S = 0.1
ECHO_S = 2.0
"""How long the broker has to confirm a message, and to send it back."""
MAX_REQUEST_BYTES = 16_384

M = TypeVar("M", bound=BaseModel)


class Acknowledgement(Strict):
    ids: list[str]


class Console:
    def __init__(self, cache: ConsoleFeed, broker: Broker, guard: Guard) -> None:
        self._cache = cache
        self._guard = guard
        self._plant = cache.plant
        self._grid = Grid(cache.plant)
        self._logbook = Logbook(self._grid, cache)
        self._asker = Asker(cache)
        self._awaited: dict[bytes, asyncio.Event] = {}
        """The missions and orders that were published from here, until they come back."""
        self._changing = asyncio.Lock()
        """A change builds on the one before, so it waits until that has come back."""
        handlers = cache.handlers(self._logbook.look) | {topics.ANSWERS: self._asker.on_answer}
        for topic in {topics.MISSION, topics.ORDERS} & handlers.keys():
            handlers[topic] = partial(self._on_echo, handlers[topic])
        mapped = cache.inbox.mapped
        self._link = BrokerLink(broker, handlers, foreign=mapped.handlers if mapped else None)

    async def run(
        self,
        address: tuple[str, int],
        tls: ssl.SSLContext | None,
        stop: asyncio.Event,
        on_listening: Callable[[int], None],
    ) -> None:
        """`on_listening` is given the port, once it listens."""
        async with contextlib.AsyncExitStack() as stack:
            runner = web.AppRunner(self._application(), access_log=None, shutdown_timeout=1)
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            try:
                await web.TCPSite(runner, *address, ssl_context=tls).start()
            except OSError as error:
                cause = (error.strerror or "").rpartition(": ")[2]
                raise UsageError(
                    f"--listen: cannot listen on {address[0]}:{address[1]}: {cause}; choose another"
                ) from None
            on_listening(runner.addresses[0][1])
            await stack.enter_async_context(self._link)
            stack.push_async_callback(end, asyncio.create_task(self._asker.keep_recording(self._link)))
            while not stop.is_set():
                self._refresh()
                self._logbook.look()
                await wait(stop, TICK_S)

    def _on_echo(self, take: Handler, payload: bytes, retained: bool) -> None:
        take(payload, retained)
        if payload in self._awaited:
            self._awaited[payload].set()

    def _refresh(self) -> None:
        """An older ACL may not list the orders. Giving one then fails, and says why."""
        self._cache.is_connected = self._link.connected.is_set()
        optional = [self._link.full_topic(topic) for topic in (topics.ORDERS, topics.ANSWERS)]
        self._cache.refused = [topic for topic in self._link.refused if topic not in optional]
        self._cache.settle()

    def _application(self) -> web.Application:
        middlewares = [self._guard.check_request, _refusals_in_words]
        app = web.Application(middlewares=middlewares, client_max_size=MAX_REQUEST_BYTES)
        app.on_response_prepare.append(add_headers)
        for path in STATIC.iterdir():
            app.router.add_get("/" + path.name.removesuffix("index.html"), _file(path))
        app.add_routes(
            [
                web.get("/api/session", self._session),
                web.post("/api/login", self._log_in),
                web.post("/api/logout", self._log_out),
                web.post("/api/unlock", self._unlock),
                web.get("/api/ship", self._ship),
                web.get("/api/state", self._state),
                web.get("/api/trends", self._trends),
                web.get("/api/history/span", self._past_span),
                web.get("/api/history/moment", self._past_moment),
                web.get("/api/history/totals", self._past_totals),
                web.post("/api/preview", self._preview),
                web.post("/api/acknowledge", self._acknowledge),
                web.post("/api/mission", self._set_mission),
                web.post("/api/orders", self._give_order),
                web.post("/api/simulator", self._order_simulator),
            ]
        )
        return app

    # Who asks

    async def _session(self, request: web.Request) -> web.Response:
        guard = self._guard
        ways = {"has_token": guard.has_token, "has_users": guard.logins is not None}
        return web.json_response(ways | self._who(request))

    def _who(self, request: web.Request) -> dict[str, Any]:
        who = self._guard.who(request)
        return {"who": who and who._asdict()}

    async def _log_in(self, request: web.Request) -> web.Response:
        if self._guard.logins is None:
            raise web.HTTPForbidden(text="This console has no users.")
        given = await _read(request, Credentials)
        key = await self._guard.logins.log_in(given, request.remote or "")
        if key is None:
            raise web.HTTPUnauthorized(text="The name or the password is wrong.")
        self._record(request, given.name.strip(), "login", "logged in")
        return web.json_response({"key": key})

    async def _log_out(self, request: web.Request) -> web.Response:
        if self._guard.logins:
            self._guard.logins.log_out(key_of(request))
        return web.json_response({})

    async def _unlock(self, request: web.Request) -> web.Response:
        self._guard.operator(request)
        return web.json_response({})

    # Reading

    async def _ship(self, _: web.Request) -> web.Response:
        return web.json_response(view.ship(self._plant))

    async def _state(self, request: web.Request) -> web.Response:
        self._refresh()
        return web.json_response(view.state(self._grid, self._cache, self._logbook) | self._who(request))

    async def _trends(self, _: web.Request) -> web.Response:
        now_s = self._cache.clock.now_s()
        samples = self._logbook.samples
        return web.json_response([[round(one.time_s - now_s, 1), *one.trend, *one[2:]] for one in samples])

    async def _past_span(self, request: web.Request) -> web.Response:
        return web.json_response(view.past_span(await self._ask(AskSpan.model_validate(dict(request.query)))))

    async def _past_moment(self, request: web.Request) -> web.Response:
        answer = await self._ask(AskMoment.model_validate(dict(request.query)))
        return web.json_response(view.past_moment(self._grid, answer))

    async def _past_totals(self, _: web.Request) -> web.Response:
        return web.json_response(view.past_totals(self._plant, await self._ask(AskDays())))

    async def _preview(self, request: web.Request) -> web.Response:
        cache = self._cache
        choice = await _read(request, Choice)
        orders = orders_after(choice.order, cache, None) if choice.order else cache.orders or CrewOrders()
        mission = cache.mission if choice.order else mission_after(choice, cache)
        if mission is None:
            raise Unanswered("The EMS is not heard, and only it can tell what it would do.")
        if switch := cache.inbox.switch:
            mission = switch.over(mission)
        standing = tuple(order for order in orders.orders if order.holds_at(cache.ship_time()))
        answer = await self._ask(AskPreview(mission=mission, orders=standing))
        assert answer.preview is not None
        check_setpoints(answer.preview.then, self._plant)
        return web.json_response(view.preview(self._plant, cache.setpoints, answer.preview))

    async def _ask(self, question: Question) -> DaemonAnswer:
        return await self._asker.ask(self._link, question)

    # Changing

    async def _acknowledge(self, request: web.Request) -> web.Response:
        user = self._guard.operator(request)
        chosen = await _read(request, Acknowledgement)
        if alarms := self._logbook.annunciator.acknowledge(chosen.ids):
            what = f"acknowledged: {'; '.join(alarm.text for alarm in alarms)}"
            self._record(request, user, "acknowledgement", what)
        return web.json_response({})

    async def _set_mission(self, request: web.Request) -> web.Response:
        user = self._guard.operator(request)
        choice = await _read(request, Choice)
        cache = self._cache
        async with self._changing:
            mission = mission_after(choice, cache)
            if cache.inbox.mapped and "mission" in cache.inbox.mapped.systems:
                raise Conflict("This ship's mission comes from its own topics, by the signal map.")
            await self._publish_retained(topics.MISSION, stamped(mission, cache.mission, cache.stamp_time()))
        self._record(request, user, "mission", f"mission {mission_name(mission)}")
        return web.json_response({})

    async def _give_order(self, request: web.Request) -> web.Response:
        """The daemon enters the order in its history as it takes it, with the user."""
        user = self._guard.operator(request)
        choice = await _read(request, OrderChoice)
        async with self._changing:
            await self._publish_retained(topics.ORDERS, orders_after(choice, self._cache, user))
        logs.info("operator", did=choice.model_dump(exclude_defaults=True), user=user, address=request.remote)
        return web.json_response({})

    async def _order_simulator(self, request: web.Request) -> web.Response:
        user = self._guard.operator(request)
        order = await _read(request, HelmOrder)
        order.check_against(self._plant)
        if self._cache.simulator is None:
            raise Conflict("No simulator is heard.")
        await self._publish(topics.HELM, order, retain=False)
        self._record(request, user, "simulator", order.label)
        return web.json_response({})

    async def _publish_retained(self, topic: str, message: BaseModel) -> None:
        """A broker confirms even a message that its ACL drops, so this waits for the message to come back."""
        payload = encode(message).encode()
        echoed = self._awaited[payload] = asyncio.Event()
        try:
            await self._publish(topic, message, retain=True)
            await wait(echoed, ECHO_S)
        finally:
            del self._awaited[payload]
        if not echoed.is_set():
            cure = f"May the console's user write and read {self._link.full_topic(topic)}?"
            raise web.HTTPBadGateway(text=f"The broker did not pass the {topic} on. {cure}")

    async def _publish(self, topic: str, message: BaseModel, *, retain: bool) -> None:
        if not await self._link.publish(topic, message, retain=retain, confirm_s=ECHO_S):
            raise web.HTTPBadGateway(text=f"It was not sent: {self._link.publish_failure}.")

    def _record(self, request: web.Request, user: str, kind: str, what: str) -> None:
        event = WatchEvent(
            time=self._cache.ship_time(), kind=kind, text=f"From the console: {what}", user=user
        )
        self._logbook.note(event)
        self._asker.record(event)
        logs.info("operator", did=what, user=user, address=request.remote)


@web.middleware
async def _refusals_in_words(request: web.Request, handler: Route) -> web.StreamResponse:
    try:
        return await handler(request)
    except (ValidationError, InputError) as error:
        raise web.HTTPBadRequest(text="; ".join(map(str, causes(error)))) from None
    except Conflict as error:
        raise web.HTTPConflict(text=str(error)) from None
    except Unanswered as error:
        raise web.HTTPServiceUnavailable(text=str(error)) from None
    except TooSoon as error:
        wait_s = math.ceil(error.wait_s)
        text = f"Too many wrong passwords. Try again in {wait_s} s."
        raise web.HTTPTooManyRequests(text=text, headers={"Retry-After": str(wait_s)}) from None


def _file(path: Path) -> Callable[[web.Request], Awaitable[web.Response]]:
    body = path.read_bytes()

    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=TYPES.get(path.suffix), charset="utf-8")

    return serve


async def _read(request: web.Request, model: type[M]) -> M:
    return model.model_validate_json(await request.read())
