"""Usage errors, and how a refused document is put into words."""

from importlib.util import find_spec

from pydantic import ValidationError

from ems.schema import InputError, Place

MOST_SHOWN = 5


class UsageError(Exception):
    """Something that the user can put right. The command prints it and exits with 2."""


def require_extra(what: str, module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise UsageError(
            f'{what} needs {module}: add the extra to the clone or wheel, as in  pip install ".[{extra}]"'
        )


def causes(error: ValidationError | InputError) -> list[InputError]:
    """Each fault in a refused document, with its place, in plain words."""
    if isinstance(error, InputError):
        return [error]
    found = []
    for detail in error.errors(include_url=False)[:MOST_SHOWN]:
        place: Place = tuple(step for step in detail["loc"] if step != "[key]")
        own = detail.get("ctx", {}).get("error")
        if isinstance(own, InputError):
            found.append(InputError(own.cause, place + own.place))
        else:
            found.append(InputError(_reworded(detail["type"], detail["msg"], detail["input"]), place))
    return found


def _reworded(kind: str, message: str, given: object) -> str:
    if kind == "missing":
        return "is missing; add it"
    if kind == "json_invalid":
        return message.replace("Invalid JSON:", "is not JSON:")
    if kind == "string_pattern_mismatch":
        wildcards = "+, # or " if "+#" in message else ""
        message = f"may not hold {wildcards}control characters"
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        message = "should be a set of keys and values"
    message = message.removeprefix("Input ").removeprefix("Value error, ")
    text = f"{message}, but is {_shown(given)}"
    if kind == "float_parsing":
        text += "; write the number alone, with a decimal point"
    return text


def _shown(given: object) -> str:
    if given is None:
        return "nothing"
    text = repr(given)
    return text if len(text) <= 40 else f"{text[:37]}..."
