"""Seven ordinary ways to write to a session. Each is right if requests come one at a time."""

import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

CLIENTS = 16
PRICE = 3


def count(session, item):
    session["n"] = session.get("n", 0) + 1


def append(session, item):
    session.setdefault("cart", []).append(item)
    session.modified = True


def new_list(session, item):
    session["cart"] = session.get("cart", []) + [item]  # noqa: RUF005


def new_dict(session, item):
    session["cart"] = {**session.get("cart", {}), item: 1}


def create_first(session, item):
    if "cart" not in session:
        session["cart"] = []
    session["cart"].append(item)
    session.modified = True


def quantity(session, item):
    session.setdefault("cart", {}).setdefault("tea", {"quantity": 0})["quantity"] += 1
    session.modified = True


def cart_and_total(session, item):
    session.setdefault("cart", []).append(item)
    session["total"] = session.get("total", 0) + PRICE


def _items(values):
    return len(set(values["cart"]))


class Idiom(NamedTuple):
    label: str
    write: Callable
    #: How many writes show in the session's values.
    kept: Callable


IDIOMS = {
    idiom.write.__name__: idiom
    for idiom in [
        Idiom("Append", append, _items),
        Idiom("Counter", count, lambda values: values["n"]),
        Idiom("New list", new_list, _items),
        Idiom("New dict", new_dict, _items),
        Idiom("Create first", create_first, _items),
        Idiom("Quantity", quantity, lambda values: values["cart"]["tea"]["quantity"]),
        Idiom(
            "Total", cart_and_total, lambda values: min(_items(values), values["total"] // PRICE)
        ),
    ]
}


def values_of(session):
    """What the idioms have written, as JSON."""
    return json.dumps({key: session[key] for key in ("n", "cart", "total") if key in session})


def post_together(server, cookie, paths):
    """POST to each path, from many clients of one session at once. Gives the statuses."""
    with ThreadPoolExecutor(CLIENTS) as pool:
        return list(pool.map(lambda path: server.request(path, "POST", cookie).status, paths))
