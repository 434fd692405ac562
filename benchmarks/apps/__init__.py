"""One small application, on each framework and each session library."""

from beaker.middleware import SessionMiddleware

from ..contenders import BEAKER, FASTAPI, Contender
from . import django_app, flask_app


def build(contender, place, logins, **zero_settings):
    """The WSGI application. Django's settings are global, so a process can build only one of its.

    :param place: The URL of the store's server, or else a folder for the contender alone.
    :param logins: Whether it has users and messages, or only keys.
    """
    contender = Contender(*contender)
    store = f"sqlite:///{place}/zero.db" if contender.store == "SQLite" else place
    if contender.framework == FASTAPI:
        from . import fastapi_app as framework  # Slow to import, above all under callgrind.
    else:
        framework = flask_app if contender.framework == "Flask" else django_app
    app = framework.build(contender, place, logins, {"store": store, **zero_settings})
    if contender.library != BEAKER:
        return app
    options = {"save_accessed_time": False, "auto": False}
    if contender.store == "Redis":
        options |= {"type": "ext:redis", "url": place}
    else:
        options |= {"type": "file", "data_dir": place}
    return SessionMiddleware(app, {f"session.{name}": value for name, value in options.items()})
