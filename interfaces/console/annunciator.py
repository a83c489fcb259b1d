"""The alarms that stand, and which of them someone has acknowledged. Every page shares it."""

import secrets
from collections.abc import Collection
from typing import NamedTuple

from interfaces.console.alarms import Alarm


class Standing(NamedTuple):
    alarm: Alarm
    id: str
    """Of this occurrence. An alarm that clears and comes again must be acknowledged again."""
    is_acknowledged: bool = False


class Annunciator:
    def __init__(self) -> None:
        self._standing: dict[str, Standing] = {}

    @property
    def standing(self) -> list[Standing]:
        return list(self._standing.values())

    def update(self, alarms: list[Alarm]) -> None:
        before = self._standing
        self._standing = {}
        for alarm in alarms:
            known = before.get(alarm.text) or Standing(alarm, secrets.token_hex(4))
            self._standing[alarm.text] = known._replace(alarm=alarm)

    def acknowledge(self, ids: Collection[str]) -> list[Alarm]:
        """Only those that the page had shown, and not one that has come since. Returns them."""
        chosen = [one for one in self.standing if one.id in ids and not one.is_acknowledged]
        for one in chosen:
            self._standing[one.alarm.text] = one._replace(is_acknowledged=True)
        return [one.alarm for one in chosen]
