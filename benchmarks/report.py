"""How a benchmark prints its figures."""

from typing import NamedTuple


class Figure(NamedTuple):
    what: str
    ours: str
    baseline: str
    target: str = ""
    met: bool | None = None


def show(figure: Figure) -> None:
    verdict = {True: "met", False: "MISSED", None: ""}[None if figure.met is None else bool(figure.met)]
    print("| " + " | ".join((*figure[:4], verdict)) + " |", flush=True)
