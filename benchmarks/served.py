"""A contender's application under gunicorn, with four workers of four threads."""

import os

from tests.support.processes import serving

from .apps import build


def served(run, contender):
    return serving(
        "gunicorn",
        f"--log-level warning {__name__}:application()",
        CONTENDER="|".join(contender),
        PLACE=run.place(contender.kind),
    )


def new_session(server):
    """Its cookie."""
    return server.request("/fill?0").cookie.strip()


def application():
    return build(os.environ["CONTENDER"].split("|"), os.environ["PLACE"], logins=True)
