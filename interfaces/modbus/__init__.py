"""Modbus TCP: the register map and the gateway. Only `client` and `server` need pymodbus."""
