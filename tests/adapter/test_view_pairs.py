"""Pairs of ordinary views overlap in every order, and the session ends in a state that is safe."""

import copy
import random
from itertools import combinations, product

import pytest
from flask.sessions import SecureCookieSession

from ..support.session_apps import DROP_IN, OUR_RULES, Jar
from .overlap import Request, put

pytestmark = pytest.mark.parametrize("make_app", ["flask", "django"], indirect=True)

# A view takes the session and a word that is this request's own.


def buy(s, word):
    s.setdefault("basket", []).append(word)
    s["total"] = len(s["basket"])
    s.modified = True


def buy_and_count(s, word):
    s["basket"] = [*s.get("basket", []), word]
    s["total"] = s.get("total", 0) + 1


def put_back(s, word):
    if basket := s.get("basket"):
        basket.pop(0)
        s["basket"] = basket
        s["total"] -= 1


def pay(s, word):
    if s.get("member"):
        s.pop("total", None)
        return s.pop("basket", None)
    return None


def confirm_phone(s, word):
    if s.get("phone") == "old":
        s["confirmed"] = "old"


def change_phone(s, word):
    s["phone"] = "new"
    s.pop("confirmed", None)


def change_phone_by_assigning(s, word):
    s.update({"phone": "new", "confirmed": False})


def change_phone_by_deleting(s, word):
    if "confirmed" in s:
        del s["confirmed"]
    s["phone"] = "new"


def confirm_in_dict(s, word):
    if s["recovery"]["phone"] == "old":
        s["recovery"]["confirmed"] = "old"
        s.modified = True


def change_in_dict(s, word):
    s["recovery"]["phone"] = "new"
    s["recovery"].pop("confirmed", None)
    s.modified = True


def leave_by_popping(s, word):
    s.pop("member", None)


def leave_after_reading(s, word):
    s.get("visits")
    s.pop("member", None)


def leave_and_pop_rights(s, word):
    s.pop("member", None)
    s.pop("rights", None)


def grant_rights(s, word):
    if s.get("member"):
        s["rights"] = "ann's"


def leave_by_deleting(s, word):
    if "member" in s:
        del s["member"]
    s["note"] = s.get("language", "") + " bye"


def leave_by_assigning(s, word):
    s.get("visits")
    s["member"] = None


def leave_by_clearing(s, word):
    s.clear()


def visit(s, word):
    if s.get("member"):
        s["visits"] = s.get("visits", 0) + 1
        s["language"] = word


def show_note(s, word):
    s.get("member"), s.get("basket"), s.get("phone")
    return s.pop("note", None)


def export(s, word):
    s["exported"] = len(list(s.keys()))


LEAVING = [
    leave_by_popping,
    leave_after_reading,
    leave_by_deleting,
    leave_by_assigning,
    leave_by_clearing,
]
STAYING = [visit, show_note, export]
CHANGING = [change_phone, change_phone_by_assigning, change_phone_by_deleting]
#: The views of each group act on the same keys.
GROUPS = {
    "basket": [buy, buy_and_count, put_back, pay],
    "flag": [confirm_phone, *CHANGING],
    "flag in a dict": [confirm_in_dict, change_in_dict],
    "rights": [grant_rights, leave_and_pop_rights],
    "logout": LEAVING + STAYING,
}
NEW = {"member": "ann", "phone": "old", "recovery": {"phone": "old"}}
USED = NEW | {"basket": ["jam"], "total": 1, "note": "hi", "visits": 3, "language": "en"}
STARTS = [NEW, USED, USED | {"confirmed": "old", "recovery": {"phone": "old", "confirmed": "old"}}]
#: Each request reads, runs its view and saves. An order says whose step is next.
ORDERS = [
    tuple(int(step not in (0, *rest)) for step in range(6)) for rest in combinations(range(1, 6), 2)
]


def pairs(group, chance):
    """Each pair in a group. The last group is pairs drawn from different groups."""
    if group == "logout":
        return [chance.sample(pair, 2) for pair in product(LEAVING, STAYING)]
    if group in GROUPS:
        return list(product(GROUPS[group], repeat=2))
    everyone = [view for name in ("basket", "flag", "logout") for view in GROUPS[name]]
    return [chance.sample(everyone, 2) for _ in range(10)]


def overlap(app, clock, first, views, methods, order):
    """The session's last state, what each view gave, and what the first cookie still opens."""
    app.value(jar := Jar(clock), put(**copy.deepcopy(first)))
    requests = {}
    for who in order:
        if who not in requests:
            steps = (
                lambda r: r.session.get("anything"),
                lambda r, who=who: views[who](r.session, "xy"[who]),
            )
            requests[who] = Request(app, jar, *steps, method=methods[who])
        elif not requests[who].had_to_wait:
            requests[who].step()
    gave = [requests[who].finish() for who in (0, 1)]
    old = jar.copy()
    for who in reversed(dict.fromkeys(reversed(order))):
        jar.receive(requests[who].answer)
    return app.data(jar), gave, app.data(old)


def one_after_the_other(first, views):
    session = SecureCookieSession(copy.deepcopy(first))
    gave = [copy.deepcopy(view(session, word)) for view, word in zip(views, "xy", strict=True)]
    return dict(session), gave


def harms(views, state):
    for values in state, state.get("recovery", {}):
        if values.get("confirmed") and values.get("phone") == "new":
            yield "a flag has changed account"
    if state.get("member") and set(views) & set(LEAVING):
        yield "a logout is undone"
    if state.get("rights") and not state.get("member"):
        yield "a flag has outlived its login"
    if len(state.get("basket", ())) != state.get("total", 0):
        yield "a total has parted from its basket"


def describe(first, views, methods, order):
    return STARTS.index(first), *(view.__name__ for view in views), *methods, order


@pytest.mark.parametrize("group", [*GROUPS, "mixed"])
def test_two_posts_end_as_if_one_came_after_the_other(start, clock, group):
    app, chance, methods, wrong = start(), random.Random(group), ("POST", "POST"), []
    app.value(Jar(clock), put(n=1), method="POST")  # Now it is known as a view that writes.
    for views in pairs(group, chance):
        if leave_by_clearing is views[0]:  # That ends the session that the other was sent for.
            continue
        first, order = chance.choice(STARTS), chance.choice(ORDERS[1:])
        state, gave, _ = overlap(app, clock, first, views, methods, order)
        if (state, gave) != one_after_the_other(first, views):
            wrong.append((*describe(first, views, methods, order), state, gave))
    assert not wrong


@pytest.mark.parametrize(
    ("mode", "group"),
    # Write-through stores a basket and its total apart, so only the turn keeps them together.
    [*product([DROP_IN], [*GROUPS, "mixed"]), *product([OUR_RULES], [*GROUPS][1:])],
)
def test_without_turns_no_order_does_harm(start, clock, group):
    app, chance, wrong = start(turn_timeout=0), random.Random(group), []
    for views, order in product(pairs(group, chance), ORDERS):
        first, methods = chance.choice(STARTS), chance.choices(["GET", "POST"], k=2)
        state, _, with_old_cookie = overlap(app, clock, first, views, methods, order)
        for harm in {*harms(views, state), *harms(views, with_old_cookie)}:
            wrong.append((harm, *describe(first, views, methods, order), state))
    assert not wrong, "\n".join(map(str, wrong))
