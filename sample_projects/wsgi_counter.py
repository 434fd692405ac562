"""A bare WSGI application that counts your visits, and everyone's."""

import os
from wsgiref.simple_server import make_server

from zero_middleware import ZeroMiddleware


def counter(environ, start_response):
    gc = environ["zero.gc"]
    if gc["/request/path"] != "/":
        start_response("404 Not Found", [("Content-Type", "text/plain")])
        return [b"Not found\n"]
    yours = gc.update("/user/visits", lambda n: n + 1, default=0)
    total = gc.update("/app/visits", lambda n: n + 1, default=0)
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [f"Your visits: {yours}. Everyone's: {total}.\n".encode()]


app = ZeroMiddleware(counter)

if __name__ == "__main__":
    port = int(os.environ.get("PORT") or 8000)
    print(f"Serving http://127.0.0.1:{port}/")
    make_server("127.0.0.1", port, app).serve_forever()
