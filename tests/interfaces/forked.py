"""`ems` commands in processes of their own, without the second or two that each would spend on starting.

One server imports the product and loads the kernel, and each command is forked from it. A test of how a
process starts or ends needs a new interpreter: mark it `cold_start`, or use `subprocess`.
"""

import multiprocessing
import os
import subprocess
import sys

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__, "tests.interfaces.preloaded"])


class ForkedCommand:
    """As much of `subprocess.Popen` as the tests use. Standard error goes to the file `log`."""

    def __init__(self, arguments, log):
        self.args = ["ems", *map(str, arguments)]
        log.write_text("")
        reading, writing = _FORKS.Pipe(duplex=False)
        with reading, writing:
            given = self.args, dict(os.environ), os.getcwd(), writing, log
            self._process = _FORKS.Process(target=_run, args=given)
            self._process.start()
            self.stdout = os.fdopen(os.dup(reading.fileno()), encoding="utf-8")
        self.pid = self._process.pid
        self.kill = self._process.kill
        self.terminate = self._process.terminate

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def communicate(self):
        output = self.stdout.read()
        self.wait()
        return output, None


def _run(argv, environment, folder, stdout, log):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    with stdout, log.open("w") as stderr:
        os.dup2(stdout.fileno(), 1)
        os.dup2(stderr.fileno(), 2)
    sys.stdout = os.fdopen(1, "w", closefd=False)
    sys.stderr = os.fdopen(2, "w", buffering=1, closefd=False)
    sys.argv = argv
    from interfaces.cli import main

    main()
