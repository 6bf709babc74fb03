"""Check a daemon's health over and over, from a process that has nothing else to do.

For each line on its input, it prints the milliseconds of the slowest check since the line before.
"""

import http.client
import select
import sys
import time

_GAP_SECONDS = 0.002


def main(address: str) -> None:
    connection, slowest = http.client.HTTPConnection(address), 0.0
    while True:
        since = time.perf_counter()
        connection.request("GET", "/healthz")
        connection.getresponse().read()
        slowest = max(slowest, time.perf_counter() - since)
        if select.select([sys.stdin], [], [], _GAP_SECONDS)[0]:
            if not sys.stdin.readline():
                return
            print(1000 * slowest, flush=True)
            slowest = 0.0


if __name__ == "__main__":
    main(sys.argv[1])
