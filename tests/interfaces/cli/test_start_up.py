"""A command that needs no kernel does not wait for it."""

import os
import subprocess
import sys

import pytest

import ems as core
from interfaces.cli import app

LIKE_WINDOWS = """
import os, signal, sys
for module in ("fcntl", "resource", "termios", "tty", "pwd", "grp"):
    sys.modules[module] = None
for name in ("fork", "sched_getaffinity", "setpriority", "nice", "killpg"):
    vars(os).pop(name, None)
for name in ("SIGKILL", "SIGHUP", "SIGALRM", "SIGUSR1", "SIGSTOP"):
    delattr(signal, name)
sys.stdout.reconfigure(encoding="cp1252")
from interfaces.cli import main
for command in sys.argv[1:]:
    sys.argv = ["ems", *command.split()]
    try:
        main()
    except SystemExit as end:
        assert not end.code, command
"""


def test_the_version_is_printed_without_importing_numba():
    command = [sys.executable, "-X", "importtime", "-m", "interfaces.cli", "--version"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout[0].isdigit()
    assert "numba" not in result.stderr


def test_no_command_waits_for_the_libraries_of_studies_and_plans():
    heavy = {"scipy.optimize", "scipy.sparse", "pandas", "plotly", "highspy", "sklearn"}
    script = f"import sys, interfaces.cli.app as cli; cli.app_with(); print(*{heavy} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


@pytest.mark.parametrize(
    "command",
    [
        "--help",
        "schemas out",
        "check ferry --json",
        "simulate --plant ferry --scenario steady-600 --step-s 600 --controller rule --against peak-shaving",
    ],
)
def test_it_does_not_load_the_kernel(ems, monkeypatch, tmp_path, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(core, "compile_kernel", lambda: pytest.fail("the kernel was loaded"))
    assert ems(*command.split())[0] == 0


def test_the_offline_commands_need_nothing_that_windows_lacks(tmp_path):
    genset = "{id: g, rated_kw: 900, sfc: {load: [1], g_per_kwh: [200]}}"
    (tmp_path / "p.yaml").write_text(f"format: 1\nname: Волга\ngensets: [{genset}]", encoding="utf-8")
    commands = [
        f"simulate --plant {tmp_path}/p.yaml --scenario steady-600 --step-s 600"
        " --controller rule --against peak-shaving",
        f"schemas {tmp_path}",
    ]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONIOENCODING"}
    result = subprocess.run(
        [sys.executable, "-c", LIKE_WINDOWS, *commands], capture_output=True, env=environment
    )
    assert result.returncode == 0, result.stderr
    assert "Волга".encode() in result.stdout


def test_a_live_command_says_that_it_does_not_run_on_windows(ems, monkeypatch):
    monkeypatch.setattr(app, "IS_POSIX", False)
    status, _, err = ems("run", "--plant", "no-such-plant")
    assert (status, "'ems run' does not run on Windows" in err) == (2, True)
