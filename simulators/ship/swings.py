"""A swing is a power turning round by more than a fifth of its unit's rating. Many of them are hunting."""

SWING = 0.2


class SwingCounter:
    def __init__(self, rated_kw: float) -> None:
        self._least_kw = SWING * rated_kw
        self._lowest_kw = float("inf")
        self._highest_kw = -float("inf")
        """Since it last turned."""
        self._direction = 0
        self.count = 0

    def add(self, kw: float) -> None:
        if kw < self._lowest_kw:
            self._lowest_kw = kw
        if kw > self._highest_kw:
            self._highest_kw = kw
        if self._direction != 1 and kw - self._lowest_kw > self._least_kw:
            self._turn(1, kw)
        elif self._direction != -1 and self._highest_kw - kw > self._least_kw:
            self._turn(-1, kw)

    def _turn(self, direction: int, kw: float) -> None:
        """The first move is not a turn."""
        self.count += self._direction != 0
        self._direction = direction
        self._lowest_kw = self._highest_kw = kw
