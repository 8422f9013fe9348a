"""Refuses any connection beyond loopback while LOOPBACK_ONLY is set. Child processes load it from PYTHONPATH."""

import gc
import os
import sys

_LOOPBACK = ("127.0.0.1", "::1", "localhost", "", None)


def _refuse_other_hosts(event, args):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = args[0]
    elif event == "socket.connect" and isinstance(args[1], tuple):
        host = args[1][0]
    else:
        return
    if (host.decode() if isinstance(host, bytes) else host) not in _LOOPBACK and os.environ.get("LOOPBACK_ONLY"):
        raise SystemExit(f"a test tried to reach {host!r}")


sys.addaudithook(_refuse_other_hosts)
gc.set_threshold(100_000)  # collecting garbage is a third of the time that importing the SDKs takes
