"""Writes lost under gunicorn, when many requests add to one cart at once."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from tests.support.processes import serving

from .apps import build
from .client import WrongAnswer
from .contenders import DROP_IN, field
from .report import judged, table

CLIENTS = 16


def measure(run):
    items = [str(number) for number in range(run.scaled(400))]
    rows = []
    for contender in field(run.frameworks, run.kinds, DROP_IN):
        with serving(
            "gunicorn",
            f"--log-level warning {__name__}:application()",
            CONTENDER="|".join(contender),
            PLACE=run.place(contender.kind),
        ) as server:
            failed, lost = _fill_cart(server, items)
        rows.append([*contender, failed, judged(lost, 0 if contender.ours else None, "d")])
    yield f"Of {len(items):,} items, from {CLIENTS} clients at once:"
    yield table(["Framework", "Library", "Store", "Answered with an error", "Lost"], rows)


def _fill_cart(server, items):
    request = partial(server.request, cookie=server.request("/fill?0").cookie.strip())
    with ThreadPoolExecutor(CLIENTS) as pool:
        answers = pool.map(request, (f"/add?{item}" for item in items))
        added = {item for item, answer in zip(items, answers, strict=True) if answer.status == 200}
    cart = request("/cart").text.split()
    if len(cart) != len(set(cart) & set(items)):
        raise WrongAnswer(f"the cart has an item twice, or one that nobody added: {cart}")
    return len(items) - len(added), len(added - set(cart))


def application():
    return build(os.environ["CONTENDER"].split("|"), os.environ["PLACE"], logins=True)
