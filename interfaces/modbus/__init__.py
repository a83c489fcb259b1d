"""The Modbus TCP gateway, `ems gateway`: a process between the MQTT broker and the ship's devices.

How a setpoint reaches a register, with the register map's entry
`write: {gensets.dg1.power_kw: {device: pms, address: 40, scale: 0.1}}` as the example:

1. At the start, `register_map.py` validates the entry, and `wiring.py` checks its dotted name against the
   plant. The entry becomes a `RegisterPoint`, which ties that field of the setpoints to holding register 40.
2. Each cycle, the daemon publishes all its setpoints as one message on the topic `ems/setpoints`
   (`Daemon._cycle`, in `daemon/loop.py`). Here such a message is called a set. The daemon knows no registers.
3. `Gateway._take_setpoints`, in `gateway.py`, hears the set and works out when it expires.
4. `SetpointWriter._deliver`, in `writer.py`, picks the field out of the set: say 312.5 kW.
   `RegisterPoint.encode`, in `point.py`, turns that into 16-bit words: 312.5 / 0.1 = 3125.
5. `DeviceWriter.write_set`, in `device_writer.py`, chooses which of the device's registers are due. A plain
   one like this is written with every set. Commands and pulses are written only when their value changes.
6. The device's `Port` takes the words. `ClientPort.write`, in `client.py`, sends them in a Modbus request,
   together with those of neighbouring registers. If the map says `server: true`, `ServerPort.write`, in
   `server.py`, holds them instead, for the device to read.
7. Once every device has confirmed its words, `_deliver` changes the heartbeat register. The PMS follows the
   setpoints only while the heartbeat keeps changing. So if a set has expired, does not fit its registers or
   cannot be written, or if telemetry is stale, the heartbeat stands still and the PMS goes back to its own
   rules.

Telemetry goes the other way: `reader.py` polls the ports and decodes their words, and `gateway.py` publishes
the messages. `connect.py` makes the ports, and `review.py` serves `ems check`.
Only `client.py` imports pymodbus.
"""
