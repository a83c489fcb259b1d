"""A Modbus TCP device that shares no code with pymodbus, and can misbehave; and maps for the simulator."""

import asyncio
import contextlib
import json
import socket
import socketserver
import struct
import threading
import time

import yaml

from interfaces.files.documents import read_plant
from interfaces.modbus.review import complete_map
from interfaces.mqtt.embedded import free_port

TABLES = {
    1: "coil",
    2: "discrete",
    3: "holding",
    4: "input",
    5: "coil",
    6: "holding",
    15: "coil",
    16: "holding",
}


class Device:
    """It has only the addresses that it is given.

    `spoil(function, address)` may name a way to fail, or give the code of an exception.
    """

    def __init__(self, **tables):
        self.tables = {name: dict(tables.get(name, {})) for name in TABLES.values()}
        self.holding = self.tables["holding"]
        self.requests = []
        self.lacks = ()
        self.longest = 125
        """It refuses a longer request with exception 3, as the specification has it."""
        self.write_only = ()
        """These holding registers read as 0."""
        self.written = []
        """Each cell that was written: when, its table, its address, and its value."""
        self.on_write = lambda table, address, value: None
        self.frames = []
        """Each request, from its unit id on."""
        self.behind = {}
        """As a converter: by unit id, the other devices that it passes requests on to."""
        self.quiets_s = []
        """Before each request: the time since the last reply, or since the connection."""
        self.connections = 0
        self.spoil = lambda function, address: None
        device = self

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                device.connections += 1
                device._quiet_since = time.monotonic()
                with contextlib.suppress(OSError, struct.error):
                    while device._answer(self.request):
                        pass

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self._server.daemon_threads = True
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def spoil_once(self, how, at=None):
        left = [how]
        self.spoil = lambda function, address: (
            left.pop() if left and at in (None, (function, address)) else None
        )

    @property
    def writes(self):
        return [(function, address) for function, address in self.requests if function >= 5]

    def history(self, address, table="holding"):
        """Every value that was written there."""
        return [value for _, *place, value in list(self.written) if place == [table, address]]

    def _answer(self, line):
        transaction, _, length, unit = struct.unpack(">HHHB", line.recv(7, socket.MSG_WAITALL))
        request = line.recv(length - 1, socket.MSG_WAITALL)
        self.quiets_s.append(time.monotonic() - self._quiet_since)
        self.frames.append((bytes([unit]) + request).hex())
        return self.behind.get(unit, self)._reply(line, transaction, unit, request, converter=self)

    def _reply(self, line, transaction, unit, request, converter):
        function, address = struct.unpack(">BH", request[:3])
        how = self.spoil(function, address)
        if how == "hang up":
            return False
        if how == "silent":
            return True
        self.requests.append((function, address))
        code = 4 if how == "exception" else how
        reply = bytes([function | 0x80, code]) if isinstance(code, int) else self._do(request)
        if how == "short":
            reply = bytes([function, reply[1] - 2]) + reply[2:-2]
        if how == "wrong count":
            reply = bytes([function, 250]) + reply[2:]
        if how == "long":
            reply += b"\0"
        if how == "wrong echo":
            reply = reply[:3] + b"\0\0"
        frame = (
            struct.pack(">HHHB", 0 if how == "no transaction" else transaction, 0, len(reply) + 1, unit)
            + reply
        )
        if how == "late":
            time.sleep(0.5)
        converter._quiet_since = time.monotonic()
        line.sendall({"cut off": frame[:-1], "rubbish": b"HTTP/1.1 400 Bad Request\r\n\r\n"}.get(how, frame))
        return True

    def _do(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        if function in self.lacks:
            return bytes([function | 0x80, 1])
        table = self.tables[TABLES[function]]
        cells = range(address, address + (1 if function in (5, 6) else count))
        if len(cells) > self.longest:
            return bytes([function | 0x80, 3])
        if not all(cell in table for cell in cells):
            return bytes([function | 0x80, 2])
        if function in (1, 2):
            data = sum(table[cell] << n for n, cell in enumerate(cells)).to_bytes((count + 7) // 8, "little")
            return bytes([function, len(data)]) + data
        if function in (3, 4):
            words = [0 if function == 3 and cell in self.write_only else table[cell] for cell in cells]
            return bytes([function, 2 * count]) + struct.pack(f">{count}H", *words)
        if function == 15:
            values = [int.from_bytes(request[6:], "little") >> n & 1 for n in range(count)]
        else:
            values = {5: [int(bool(count))], 6: [count]}.get(function) or struct.unpack(
                f">{count}H", request[6:]
            )
        table.update(zip(cells, values, strict=True))
        for cell, value in zip(cells, values, strict=True):
            self.written.append((time.monotonic(), TABLES[function], cell, value))
            self.on_write(TABLES[function], cell, value)
        return request[:5]


class Master:
    """A Modbus TCP client, which sends whatever request it is given."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    @classmethod
    async def at(cls, port):
        return cls(*await asyncio.open_connection("127.0.0.1", port))

    @staticmethod
    def frame(request, unit=1):
        return struct.pack(">HHHB", 7, 0, len(request) + 1, unit) + request

    async def ask(self, request, unit=1):
        """Both in hexadecimal, from the function code on."""
        self.writer.write(self.frame(bytes.fromhex(request), unit))
        transaction, _, length, answering = struct.unpack(">HHHB", await self.reader.readexactly(7))
        assert (transaction, answering) == (7, unit)
        return (await self.reader.readexactly(length - 1)).hex()

    async def write(self, address, *words):
        request = struct.pack(f">BHHB{len(words)}H", 16, address, len(words), 2 * len(words), *words)
        assert await self.ask(request.hex()) == request[:5].hex()

    async def read(self, address, count=1):
        reply = await self.ask(struct.pack(">BHH", 3, address, count).hex())
        return list(struct.unpack(f">{count}H", bytes.fromhex(reply)[2:]))

    def close(self):
        self.writer.close()


def map_of(plant, path, *, server):
    """Writes a bundled plant's complete map, on free ports."""
    document = yaml.safe_load(complete_map(read_plant(plant)))
    for one in document["devices"].values():
        one |= {"port": free_port(), "server": server}
    if server:
        for one in (*document["read"].values(), *(one["heartbeat"] for one in document["devices"].values())):
            del one["table"]
            one["address"] += 1000
    path.write_text(json.dumps(document))
    return document
