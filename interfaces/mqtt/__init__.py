"""MQTT: the topics, the one adapter around the client library (`link.py`), and the embedded broker.

`fields.py` gives each single value of a message a dotted name, such as `gensets.dg1.power_kw`. Signal maps
and Modbus register maps both go by these names.
"""
