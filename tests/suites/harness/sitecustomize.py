"""Keeps the tests, and any Python that they start, off the network. None of them needs it."""

import socket
import sys

_LOOKUPS = {"getaddrinfo", "gethostbyname", "gethostbyaddr", "getnameinfo"}
_EVENTS = {f"socket.{name}" for name in (*_LOOKUPS, "connect", "sendto", "sendmsg")}


def _refuse(*args):
    raise OSError("the suites may not use the network")


def _audit(event, args):
    if event in _EVENTS:
        _refuse()


sys.addaudithook(_audit)
# These look up a host's name before they raise their audit event.
socket.socket.connect = socket.socket.connect_ex = socket.socket.sendto = _refuse
