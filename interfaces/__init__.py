"""Everything that touches the outside: files, MQTT, Modbus, HTTP, the clock and the terminal. Internal.

| To see | Begin at |
|---|---|
| what `ems NAME` does | `cli/NAME.py` |
| a cycle of the running EMS | `daemon/loop.py` |
| how a setpoint reaches a register | `modbus/__init__.py` |
| how a plant file or a log is read | `files/__init__.py` |
| what Python programs are offered | `notebook.py` |

Imports run one way between these packages. `pyproject.toml` lists the layers.
"""
