"""Cached machine code is used again, and never once its source has changed."""

import json
import os
import pickle
import shutil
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
AFTER_COMPILING = """
import gc, json, sys
import ems
from numba.core.dispatcher import Dispatcher
ems.compile_kernel()
kernels = [one for one in gc.get_objects() if isinstance(one, Dispatcher) and one.stats.cache_path]
loaded = {f"{one.__module__}.{one.__name__}": bool(one.overloads) for one in kernels}
print(json.dumps([loaded, list(sys.modules)]))
"""


class Package:
    """A package beside `ems`, with one kernel."""

    def __init__(self, root):
        self._root = root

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


@pytest.fixture(scope="module")
def compiled_once(tmp_path_factory):
    root = tmp_path_factory.mktemp("compiled")
    (root / "trial").mkdir()
    for module, source in SOURCES.items():
        (root / "trial" / f"{module}.py").write_text(source)
    assert Package(root).run() == (111, False)
    return root


@pytest.fixture
def package(compiled_once, tmp_path):
    shutil.copytree(compiled_once, tmp_path, dirs_exist_ok=True)
    return Package(tmp_path)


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


def test_a_start_loads_every_kernel_of_the_controller_and_none_of_scipys_libraries():
    """A kernel that was left out would be compiled in mid-voyage, and make that cycle late."""
    ems.compile_kernel()
    loaded, modules = json.loads(subprocess.check_output([sys.executable, "-c", AFTER_COMPILING]))
    of_control = {name for name in loaded if name.startswith(("ems.control.", "ems.dispatch."))}
    assert "ems.dispatch.kernel.entry.run" in of_control
    assert [name for name in of_control if not loaded[name]] == []
    assert "scipy.linalg" not in modules
