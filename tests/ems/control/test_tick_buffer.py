from collections import Counter

import numpy as np

from ems.control import tuning
from ems.control.load_forecast.history import COLUMNS, TickBuffer


def test_a_buffer_gives_the_latest_rows_and_leaves_earlier_histories_as_they_were(monkeypatch):
    monkeypatch.setattr(tuning, "MEMORY_TICKS", 5)
    buffer = TickBuffer()
    log = [[n % 3, *[n] * (COLUMNS - 1)] for n in range(23)]
    histories = [np.zeros((0, COLUMNS))]
    for row in log:
        histories.append(buffer.appended(histories[-1], row))
        assert +buffer.visits == Counter(histories[-1][:, 0].tolist())
    branch = buffer.appended(histories[21], [7] * COLUMNS)
    assert branch.tolist() == [*log[17:21], [7] * COLUMNS]
    assert [rows.tolist() for rows in histories] == [log[max(n - 5, 0) : n] for n in range(24)]
