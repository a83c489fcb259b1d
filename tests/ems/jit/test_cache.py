"""Cached machine code is used again, and never once its source has changed."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import ems

SOURCES = {
    "__init__": "",
    "kernels": """
from ems.jit import kernel
from trial.helpers import scaled

OFFSET = 1


@kernel
def answer(x):
    return scaled(x) + OFFSET
""",
    "helpers": """
from ems.jit import inner
from trial.constants import FACTOR

SHIFT = 10


@inner
def scaled(x):
    return FACTOR * x + SHIFT
""",
    "constants": "FACTOR = 100\n",
    "unrelated": "UNUSED = 1\n",
}
CALL = "from trial.kernels import answer; print(answer(1), len(answer.stats.cache_hits))"


class Package:
    """A package beside `ems`, with one kernel."""

    def __init__(self, root):
        self._root = root
        (root / "trial").mkdir()
        for module, source in SOURCES.items():
            (root / "trial" / f"{module}.py").write_text(source)

    def edit(self, module, old, new):
        """The file keeps its time, as it may in an image or a wheel, so only its text can tell."""
        path = self._root / "trial" / f"{module}.py"
        before = path.stat()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def run(self):
        """In a new process. Returns the kernel's answer, and whether its code came from the cache."""
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment["PYTHONPATH"] = str(Path(ems.__file__).parents[1])
        command = [sys.executable, "-B", "-c", CALL]  # Python's own cache would miss such an edit
        printed = subprocess.check_output(command, cwd=self._root, env=environment, text=True)
        answer, cache_hits = map(int, printed.split())
        return answer, cache_hits > 0


@pytest.fixture
def package(tmp_path):
    compiled_once = Package(tmp_path)
    assert compiled_once.run() == (111, False)
    return compiled_once


def test_a_kernel_is_not_compiled_again_for_an_edit_that_it_does_not_import(package):
    package.edit("unrelated", "UNUSED = 1", "UNUSED = 2")
    assert package.run() == (111, True)


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [
        ("kernels", "OFFSET = 1", "OFFSET = 2", 112),
        ("helpers", "SHIFT = 10", "SHIFT = 20", 121),
        ("constants", "FACTOR = 100", "FACTOR = 200", 211),
    ],
)
def test_an_edited_constant_is_not_served_stale(package, module, old, new, expected):
    package.edit(module, old, new)
    assert package.run() == (expected, False)


@pytest.mark.parametrize("gone", [b"cems.jit\nNoSuchType\n.", b"cems.no_such_module\nType\n.", b""])
def test_an_index_that_names_a_type_of_another_release_is_passed_over(package, tmp_path, gone):
    (index,) = tmp_path.glob("trial/__pycache__/*.nbi")
    index.write_bytes(pickle.dumps(numba.__version__) + gone)
    assert package.run() == (111, False)
    assert package.run() == (111, True)
