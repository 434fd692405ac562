"""The same requests, settings and clock steps go to a framework's own session and the drop-in."""

import copy
import json
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import flask
import pytest
from django.contrib.sessions.models import Session
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)
from markupsafe import Markup

from zero_middleware.stores import MemoryStore

from ..support.session_apps import DROP_IN, STOCK, DjangoApp, FlaskApp, Jar

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

NAMES = st.sampled_from(["b", "a", "cart", "x/y#z", ""])
SCALARS = [None, True, 0, 1.5, 2**70, "é", Markup("<b>")]
TAGGED = [b"\xff", UUID(int=7), datetime(2024, 1, 2, 3, 4, 5, 6, UTC), Decimal("1.10")]


def values(scalars):
    return st.recursive(
        st.sampled_from(scalars),
        lambda inner: (
            st.lists(inner, max_size=2)
            | st.tuples(inner)
            | st.dictionaries(st.sampled_from("zya"), inner, max_size=2)
            | st.dictionaries(st.integers(0, 2), inner, max_size=2)
        ),
        max_leaves=3,
    )


def edit(value):
    if isinstance(value, list):
        value.append("more")
    elif isinstance(value, dict) and all(isinstance(key, str) for key in value):
        value["more"] = 1
    return value


def set_flag(r, name, value):
    setattr(r.session, name, value)


COMMON = {
    "get": lambda r, k, v: r.session.get(k, v),
    "item": lambda r, k, v: r.session[k],
    "in": lambda r, k, v: k in r.session,
    "set": lambda r, k, v: r.session.__setitem__(k, v),
    "del": lambda r, k, v: r.session.__delitem__(k),
    "pop": lambda r, k, v: r.session.pop(k),
    "pop or": lambda r, k, v: r.session.pop(k, v),
    "setdefault": lambda r, k, v: edit(r.session.setdefault(k, v)),
    "update": lambda r, k, v: r.session.update({k: v, "a": 1}),
    "edit": lambda r, k, v: edit(r.session.get(k)),
    "edit and assign": lambda r, k, v: r.session.__setitem__(k, edit(r.session.get(k, []))),
    "keys": lambda r, k, v: list(r.session.keys()),
    "items": lambda r, k, v: [each for each in r.session.items() if each[0] != "_session_expiry"],
    "clear": lambda r, k, v: r.session.clear(),
    "flags": lambda r, k, v: (r.session.modified, r.session.accessed),
    "modified": lambda r, k, v: set_flag(r, "modified", True),
    "log in": lambda r, k, v: r.login(1),
    "log in another": lambda r, k, v: r.login(2),
    "log out": lambda r, k, v: r.logout(),
    "user": lambda r, k, v: r.user(),
}
FLASK = COMMON | {
    "permanent": lambda r, k, v: set_flag(r, "permanent", True),
    "brief": lambda r, k, v: set_flag(r, "permanent", False),
    "kind": lambda r, k, v: (r.session.permanent, r.session.new, isinstance(r.session, dict)),
    "size": lambda r, k, v: (len(r.session), bool(r.session), r.session == {}),
    "popitem": lambda r, k, v: r.session.popitem(),
    "copies": lambda r, k, v: (dict(r.session), r.session.copy(), copy.deepcopy(r.session)),
    "operators": lambda r, k, v: (r.session | {k: v}, {k: v} | r.session, [*reversed(r.session)]),
    "json": lambda r, k, v: json.dumps(r.session, default=str),
    "flash": lambda r, k, v: flask.flash(k),
    "flashes": lambda r, k, v: flask.get_flashed_messages(),
}
DJANGO = COMMON | {
    # Django answers 400 if a dead key's session is cleared before it is read. We start another.
    "clear": lambda r, k, v: (r.session.get(k), r.session.clear()),
    "expire in": lambda r, k, v: r.session.set_expiry(300),
    "expire at": lambda r, k, v: r.session.set_expiry(timedelta(seconds=500.5)),
    "expire with the browser": lambda r, k, v: r.session.set_expiry(0),
    "expire as usual": lambda r, k, v: r.session.set_expiry(None),
    "expiry": lambda r, k, v: (r.session.get_expiry_age(), r.session.get_expire_at_browser_close()),
    "key": lambda r, k, v: (k in r.session, r.session.session_key is None, r.session.is_empty()),
    "flush": lambda r, k, v: r.session.flush(),
    "cycle": lambda r, k, v: r.session.cycle_key(),
    "create": lambda r, k, v: (r.session.get(k), r.session.create()),
    "save": lambda r, k, v: (r.session.get(k), r.session.save()),
    "test cookie": lambda r, k, v: (r.session.test_cookie_worked(), r.session.set_test_cookie()),
}
COOKIE = {
    "SESSION_COOKIE_PATH": st.sampled_from(["/", "/shop"]),
    "SESSION_COOKIE_DOMAIN": st.sampled_from([None, "shop.example"]),
    "SESSION_COOKIE_SECURE": st.booleans(),
    "SESSION_COOKIE_HTTPONLY": st.booleans(),
    "SESSION_COOKIE_SAMESITE": st.sampled_from([None, "Lax", "Strict", "None"]),
}
ATTRIBUTES = "path", "domain", "secure", "httponly", "samesite"


class Machine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack = ExitStack()

    def teardown(self):
        self.stack.close()

    def begin(self, apps, lifetime):
        self.apps, self.jars = apps, [Jar(self.clock), Jar(self.clock)]
        self.lifetime = lifetime
        self.lines = [None, None]

    def send(self, steps, status=200, in_stream=False):
        if status == 500 or in_stream:  # A pop with a default acts at once, saved or not.
            steps = [step for step in steps if step[0] != "pop or"]
        if status == 500 and any(step[0].startswith(("log in", "clear")) for step in steps):
            # Saving these gives a new id, whose cookie goes out even with an error.
            steps = [step for step in steps if step[0] not in ("save", "create")]
        if in_stream:  # Where no cookie can follow, the key cannot change.
            steps = [step for step in steps if step[0] in ("get", "set", "del", "edit", "keys")]

        def view(r):
            seen = []
            for name, key, value in copy.deepcopy(steps):
                try:
                    seen.append(repr(self.operations[name](r, key, value)))
                except KeyError:
                    seen.append("KeyError")
            return seen

        options = {"view": lambda r: None, "stream": view} if in_stream else {"view": view}
        theirs, ours = answers = [
            app.go(jar, status=status, **options)
            for app, jar in zip(self.apps, self.jars, strict=True)
        ]
        assert (ours.status, ours.value) == (theirs.status, theirs.value)
        if not theirs.cookies and status == 200:
            assert ours.headers.get("Vary") == theirs.headers.get("Vary")
        assert ours.headers.get("Cache-Control") == theirs.headers.get("Cache-Control")
        for index, answer in enumerate(answers):
            for name, cookie in answer.cookies.items():
                partitioned = "Partitioned" in answer.headers["Set-Cookie"]
                self.lines[index] = name, partitioned, [cookie[each] for each in ATTRIBUTES]
        assert None in self.lines or self.lines[0] == self.lines[1]

    @rule()
    def ignore_the_session(self):
        self.send([])

    @rule()
    def close_the_browser(self):
        for jar in self.jars:
            jar.close_browser()

    @rule(share=st.sampled_from([0.001, 0.04, 0.3, 0.6, 0.85, 1.01]))
    def wait(self, share):
        """Never to a time when only ours may have ended: a tenth, or a minute, before theirs."""
        self.clock.advance(share * self.lifetime)
        early = min(max(self.lifetime, 500) / 10, 60)
        for ends in sorted(self.their_ends()):
            if ends - early - 1 < self.clock.now < ends + 2:
                self.clock.now = ends + 2

    @invariant()
    def the_browsers_keep_their_cookies_as_long(self):
        (theirs, ours), name = self.jars, self.apps[0].cookie_name
        assert (name in ours.live) == (name in theirs.live)
        if name in ours.live and (ends := theirs.cookies[name][1]) is not None:
            assert ends - 61 <= ours.cookies[name][1] <= ends + 1.5
        elif name in ours.live:
            assert ours.cookies[name][1] is None


def steps(operations, scalars):
    step = st.tuples(st.sampled_from(sorted(operations)), NAMES, values(scalars))
    return st.lists(step, min_size=1, max_size=4)


def run(machine):
    limits = hypothesis_settings(max_examples=60, stateful_step_count=20)
    run_state_machine_as_test(machine, settings=limits)


def test_flask(one_clock):
    class Flask(Machine):
        clock, operations = one_clock, FLASK

        @initialize(
            config=st.fixed_dictionaries(
                {"PERMANENT_SESSION_LIFETIME": st.sampled_from([1000, 31 * 86400])},
                optional=COOKIE
                | {
                    "SESSION_REFRESH_EACH_REQUEST": st.booleans(),
                    "SESSION_COOKIE_PARTITIONED": st.booleans(),
                    "APPLICATION_ROOT": st.just("/app"),
                },
            ),
            sort_keys=st.booleans(),
        )
        def start(self, config, sort_keys):
            apps = [FlaskApp(STOCK), FlaskApp(DROP_IN, store="memory://", clock=one_clock)]
            for app in apps:
                app.app.config.update(config)
                app.app.json.sort_keys = sort_keys
            self.begin(apps, config["PERMANENT_SESSION_LIFETIME"])

        @rule(steps=steps(FLASK, SCALARS + TAGGED), status=st.sampled_from([200, 200, 500]))
        def request(self, steps, status):
            self.send(steps, status)

        @rule(steps=steps(FLASK, SCALARS))
        def stream(self, steps):
            self.send(steps, in_stream=True)

        def their_ends(self):
            if not (cookie := self.jars[0].live.get("session")):
                return []
            app = self.apps[0].app
            signer = app.session_interface.get_signing_serializer(app)
            return [signer.loads(cookie, return_timestamp=True)[1].timestamp() + self.lifetime]

    run(Flask)


@pytest.mark.django_db
def test_django(one_clock):
    class Django(Machine):
        clock, operations = one_clock, DJANGO

        @initialize(
            config=st.fixed_dictionaries(
                COOKIE
                | {
                    "SESSION_COOKIE_AGE": st.sampled_from([1000, 14 * 86400]),
                    "SESSION_SAVE_EVERY_REQUEST": st.booleans(),
                    "SESSION_EXPIRE_AT_BROWSER_CLOSE": st.booleans(),
                }
            ),
            first=st.booleans(),
        )
        def start(self, config, first):
            engine = {"SESSION_ENGINE": "django.contrib.sessions.backends.db"}
            theirs = DjangoApp(self.stack, STOCK, engine)
            store = MemoryStore(clock=one_clock)
            ours = DjangoApp(self.stack, DROP_IN, config, first, store=store, clock=one_clock)
            self.begin([theirs, ours], config["SESSION_COOKIE_AGE"])

        @rule(steps=steps(DJANGO, SCALARS), status=st.sampled_from([200, 200, 200, 500]))
        def request(self, steps, status):
            self.send(steps, status)

        @rule(steps=steps(DJANGO, SCALARS))
        def stream(self, steps):
            self.send(steps, in_stream=True)

        def their_ends(self):
            jar = self.jars[0]
            rows = Session.objects.filter(session_key=jar.live.get("sessionid"))
            ends = [row.expire_date.timestamp() for row in rows]
            return ends + [each[1] for each in jar.cookies.values() if each[1]]

    run(Django)
