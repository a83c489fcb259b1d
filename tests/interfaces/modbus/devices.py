"""A Modbus TCP device that shares no code with pymodbus, and can misbehave; and maps for the simulator."""

import contextlib
import json
import socket
import socketserver
import struct
import threading
import time

import yaml

from interfaces.files.documents import read_plant
from interfaces.modbus.complete_map import complete_map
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
    """It has only the addresses that it is given. `spoil(function, address)` may name a way to fail."""

    def __init__(self, **tables):
        self.tables = {name: dict(tables.get(name, {})) for name in TABLES.values()}
        self.holding = self.tables["holding"]
        self.requests = []
        self.lacks = ()
        self.spoil = lambda function, address: None
        device = self

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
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

    def _answer(self, line):
        transaction, _, length, unit = struct.unpack(">HHHB", line.recv(7, socket.MSG_WAITALL))
        request = line.recv(length - 1, socket.MSG_WAITALL)
        function, address = struct.unpack(">BH", request[:3])
        how = self.spoil(function, address)
        if how == "hang up":
            return False
        if how == "silent":
            return True
        self.requests.append((function, address))
        reply = bytes([function | 0x80, 4]) if how == "exception" else self._do(request)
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
        line.sendall({"cut off": frame[:-1], "rubbish": b"HTTP/1.1 400 Bad Request\r\n\r\n"}.get(how, frame))
        return True

    def _do(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        if function in self.lacks:
            return bytes([function | 0x80, 1])
        table = self.tables[TABLES[function]]
        cells = range(address, address + (1 if function in (5, 6) else count))
        if not all(cell in table for cell in cells):
            return bytes([function | 0x80, 2])
        if function in (1, 2):
            data = sum(table[cell] << n for n, cell in enumerate(cells)).to_bytes((count + 7) // 8, "little")
            return bytes([function, len(data)]) + data
        if function in (3, 4):
            return bytes([function, 2 * count]) + struct.pack(f">{count}H", *map(table.get, cells))
        if function == 15:
            values = [int.from_bytes(request[6:], "little") >> n & 1 for n in range(count)]
        else:
            values = {5: [int(bool(count))], 6: [count]}.get(function) or struct.unpack(
                f">{count}H", request[6:]
            )
        table.update(zip(cells, values, strict=True))
        return request[:5]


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
