"""`ems user`."""

import getpass
import sys
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from interfaces.cli.options import PlainHelpCommand, PlainHelpGroup
from interfaces.cli.tables import table
from interfaces.cli.terminal import out
from interfaces.errors import UsageError, causes
from interfaces.files.documents import read_users
from interfaces.files.text import open_text
from interfaces.files.users import SHORTEST_PASSWORD, TOKEN_USER, Role, Users, new_user, write_users

app = typer.Typer(cls=PlainHelpGroup, no_args_is_help=True, help="Who may log in to the console.")
FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="The one that 'ems console --users' reads.")
]
NameArgument = Annotated[str, typer.Argument(metavar="NAME")]


@app.command(cls=PlainHelpCommand)
def add(
    file: FileArgument,
    name: NameArgument,
    role: Annotated[Role, typer.Option(help="To read and preview, or also to change.")],
    password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: ask, or read a line of standard input.")
    ] = None,
) -> None:
    """Add a user, or give one a new password and role. A running console takes it up at once."""
    users = read_users(file).users if file.exists() and file.stat().st_size else {}
    name = name.strip()
    if name.lower() == TOKEN_USER:
        raise UsageError(f"NAME: '{TOKEN_USER}' stands for whoever has the console's token; choose another")
    try:
        changed = Users(format=1, users=users | {name: new_user(role, _password(password_file))})
    except ValidationError as error:
        raise UsageError(f"NAME: {causes(error)[0].cause}") from None
    write_users(file, changed)
    out.print(f"{name} {'has a new password, and' if name in users else 'is added, and'} may {role}")


@app.command(cls=PlainHelpCommand)
def remove(file: FileArgument, name: NameArgument) -> None:
    """Remove a user, who is logged out at once."""
    users = dict(read_users(file).users)
    if users.pop(name, None) is None:
        raise UsageError(f"{file}: has no user '{name}'; it has: {', '.join(users) or 'none'}")
    write_users(file, Users(format=1, users=users))
    out.print(f"{name} is removed")


@app.command("list", cls=PlainHelpCommand)
def list_users(file: FileArgument) -> None:
    """List the users and their roles."""
    out.print(table("User", "May", rows=[(name, user.role) for name, user in read_users(file).users.items()]))


def _password(path: Path | None) -> str:
    """Never from `EMS_PASSWORD`, which is the broker's."""
    if path is None and sys.stdin.isatty():
        password = getpass.getpass("Password: ")
        if password != getpass.getpass("Again: "):
            raise UsageError("the two passwords differ")
    else:
        with open_text(path or Path("-")) as file:
            password = file.readline(1000).rstrip("\r\n")
    if len(password) < SHORTEST_PASSWORD:
        raise UsageError(f"a password has at least {SHORTEST_PASSWORD} characters")
    return password
