"""A loopback proxy in a process of its own, which counts round trips and can lengthen them."""

import selectors
import socket
import time
from contextlib import suppress

from .workers import FORK


class Proxy:
    """A trip starts when a client sends, on a connection where the server was the last to."""

    def __init__(self, upstream, delay=0.0):
        self._upstream, self._delay = upstream, delay
        self._trips = FORK.RawValue("q")
        with socket.create_server(("127.0.0.1", 0)) as listener:
            self.port = listener.getsockname()[1]
            self._process = FORK.Process(target=self._serve, args=[listener], daemon=True)
            self._process.start()

    @property
    def trips(self):
        return self._trips.value

    def _serve(self, listener):
        selector = selectors.DefaultSelector()
        selector.register(listener, selectors.EVENT_READ)
        others, clients, waiting = {}, set(), set()
        with suppress(KeyboardInterrupt):
            while True:
                for key, _ in selector.select():
                    source = key.fileobj
                    if source is listener:
                        client, _ = listener.accept()
                        server = socket.create_connection(("127.0.0.1", self._upstream))
                        others |= {client: server, server: client}
                        clients.add(client)
                        for end in client, server:
                            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                            selector.register(end, selectors.EVENT_READ)
                    elif source in others and not self._pass(source, others, clients, waiting):
                        for end in source, others[source]:
                            selector.unregister(end)
                            del others[end]
                            end.close()

    def _pass(self, source, others, clients, waiting):
        """Pass on what has arrived. False if the connection has ended."""
        due = time.perf_counter() + self._delay
        try:
            if not (data := source.recv(1 << 16)):
                return False
            if source not in clients:
                waiting.discard(others[source])
            elif source not in waiting:
                waiting.add(source)
                self._trips.value += 1
                while time.perf_counter() < due:  # A sleep would overshoot, and by varying amounts.
                    pass
            others[source].sendall(data)
        except ConnectionError:
            return False
        return True

    def __enter__(self):
        return self

    def __exit__(self, *exc_info):
        self._process.kill()
        self._process.join()
