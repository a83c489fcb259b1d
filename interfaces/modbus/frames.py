"""Whether a reply is exactly the one that its request calls for. pymodbus forgives too much for a meter."""

HEADER = 6
"""Bytes up to the unit id: the transaction, the protocol, and the length of the rest."""
SHORTEST = 3
"""Of the rest: a unit id, a function and an exception code."""
EXCEPTION = 0x80


def fault_in(reply: bytes, request: bytes) -> str:
    """Empty if it is good, as far as it has come."""
    if len(reply) >= HEADER and int.from_bytes(reply[4:HEADER]) < SHORTEST:
        return "sent a reply of the wrong length"
    if len(reply) < HEADER + SHORTEST:
        return ""
    if (reply[:4], reply[HEADER]) != (request[:4], request[HEADER]):
        return "answered another request, or not in Modbus"
    function = request[HEADER + 1]
    if reply[HEADER + 1] == function | EXCEPTION:
        begins = b""
        length = SHORTEST
    elif function <= 4:
        count = int.from_bytes(request[10:12])
        size = (count + 7) // 8 if function <= 2 else 2 * count
        begins = bytes([function, size])
        length = 3 + size
    else:
        begins = request[HEADER + 1 : HEADER + 6]  # the function, the address, and the count or the value
        length = 6
    if int.from_bytes(reply[4:HEADER]) != length or len(reply) > HEADER + length:
        return "sent a reply of the wrong length"
    if not begins.startswith(reply[HEADER + 1 : HEADER + 1 + len(begins)]):
        return "sent a reply that does not match its request"
    return ""
