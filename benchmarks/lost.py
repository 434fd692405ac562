"""Writes lost under gunicorn, when many clients of one session POST at once."""

import json

from tests.support.idioms import CLIENTS, IDIOMS, post_together

from .client import WrongAnswer
from .contenders import DROP_IN, field
from .report import Summary, judged, table
from .served import new_session, served


def measure(run):
    number, rows, totals = run.scaled(400), [], []
    for contender in field(run.frameworks, run.kinds, DROP_IN):
        with served(run, contender) as server:
            failed, lost = zip(*(_crowd(server, name, number) for name in IDIOMS), strict=True)
        target = 0 if contender.ours else None
        rows.append([*contender, *(judged(each, target, "d") for each in lost), sum(failed)])
        totals.append([*contender, judged(sum(lost), target, ",d")])
    yield f"Writes lost, of {number:,} POSTs in each idiom from {CLIENTS} clients at once:"
    labels = (idiom.label for idiom in IDIOMS.values())
    yield table(["Framework", "Library", "Store", *labels, "Answered with an error"], rows)
    yield Summary(
        table(["Framework", "Library", "Store", f"Lost of {number * len(IDIOMS):,}"], totals)
    )


def _crowd(server, name, number):
    """How many POSTs failed, and how many of the others left no trace."""
    cookie = new_session(server)
    statuses = post_together(server, cookie, [f"/idiom/{name}/{item}" for item in range(number)])
    values = json.loads(server.request("/values", cookie=cookie).text)
    done, kept = statuses.count(200), IDIOMS[name].kept(values)
    cart = values.get("cart")
    if kept > number or (isinstance(cart, list) and len(cart) != len(set(cart))):
        raise WrongAnswer(f"{name} kept a write twice: {values}")
    return number - done, max(done - kept, 0)
