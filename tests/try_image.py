"""Build the image with buildah, and let its daemon steer the simulator. Run it with `make try-image`.

Its arguments go to `buildah build`. It takes minutes and needs a base image, so `make test` leaves it out.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from interfaces.mqtt.embedded import free_port
from tests.interfaces.conftest import PMS, Client, Mosquitto, get, listens, until

IMAGE = "shipboard-ems"
COUNT_COMPILATIONS = """
import ems, numba.core.event
with numba.core.event.install_recorder("numba:compile") as recorder:
    ems.compile_kernel()
print(len(recorder.buffer))
"""


def buildah(*arguments):
    return subprocess.run(
        ["buildah", *arguments], check=True, stdout=subprocess.PIPE, text=True
    ).stdout.strip()


def main():
    subprocess.run(["buildah", "build", "--format", "docker", "--tag", IMAGE, *sys.argv[1:], "."], check=True)
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder, port, container = Path(name), free_port(), buildah("from", "--pull-never", IMAGE)
        stack.callback(buildah, "rm", container)
        (state := folder / "state").mkdir()
        state.chmod(0o777)
        broker = Mosquitto(folder)
        broker.start()
        stack.callback(broker.stop)
        inside = [
            "run",
            "--network",
            "host",
            "--env",
            f"EMS_METRICS={port}",
            "--volume",
            f"{state}:/var/lib/ems",
            container,
            "--",
        ]
        plant = ["--plant", "zonal", "--broker", broker.url]
        began = time.monotonic()
        stack.callback(
            stack.enter_context(subprocess.Popen(["buildah", *inside, "ems", "run", *plant])).terminate
        )
        until(lambda: listens(port) and get(port, "/readyz")[0] == 200)
        ready_s = time.monotonic() - began
        for command in (["ship"], ["mission", "--scenario", "damage"]):
            stack.callback(
                stack.enter_context(
                    subprocess.Popen([sys.executable, "-m", "interfaces.cli", *command, *plant])
                ).terminate
            )
        client = stack.enter_context(Client(broker.port))
        until(lambda: client.last(PMS).get("applied_seq", 0) > 5 and client.last("ship/ems/plan"))
        assert buildah(*inside, "python", "-P", "-m", "interfaces.healthcheck") == "ok"
        assert buildah(*inside, "id", "-u") == "10001"
        assert os.getuid() or (state / "state.json").stat().st_uid == 10001
        writable = ["find", "/opt/ems", "-writable", "-not", "-type", "l"]
        assert buildah(*inside, *writable) == ""
        assert buildah(*inside, "python", "-P", "-c", COUNT_COMPILATIONS) == "0", "the image lacks the kernel"
    print(f"The image's daemon was ready in {ready_s:.1f} s, and steered the simulator as user 10001.")


if __name__ == "__main__":
    main()
