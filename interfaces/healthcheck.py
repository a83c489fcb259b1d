"""A container's health check: asks the daemon that `EMS_METRICS` names. It imports nothing slow."""

import http.client
import os
import sys


def main() -> None:
    host, _, port = os.environ.get("EMS_METRICS", "9108").rpartition(":")
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "::1"}.get(host, host.strip("[]"))
    try:
        connection = http.client.HTTPConnection(host, int(port), timeout=4)
        connection.request("GET", "/healthz")
        response = connection.getresponse()
        print(response.read().decode(), end="")
    except (OSError, ValueError, http.client.HTTPException) as error:
        sys.exit(f"no answer: {error}")
    sys.exit(response.status != 200)


if __name__ == "__main__":
    main()
