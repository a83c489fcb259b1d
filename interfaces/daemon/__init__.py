"""The daemon, `ems run`. Begin at `loop.py`, which calls the rest in each cycle:

| Step | File |
|---|---|
| freeze the inputs | `inbox.py`, from `telemetry.py`, `missions.py` and `order_book.py` |
| decide | `supervisor.py`, which runs the controller in a thread of `executor.py` |
| publish the setpoints | `election.py`, as only the leading daemon may |
| see whether the PMS follows them | `chain.py` |
| record | `recorder.py`, `history.py`, `savings.py` and `metrics.py` |

Beside the cycle, `planning.py` plans the voyage, and `answers.py` answers the console's `questions.py`.
The setpoints go only to the MQTT broker. `interfaces/modbus/` takes them from there to the ship's registers.
"""
