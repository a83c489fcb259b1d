"""A command that needs no kernel does not wait for it."""

import subprocess
import sys

import pytest

import ems as core


def test_the_version_is_printed_without_importing_numba():
    command = [sys.executable, "-X", "importtime", "-m", "interfaces.cli", "--version"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout[0].isdigit()
    assert "numba" not in result.stderr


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
