"""Browsers whose requests and responses are delayed, lost, sent again and reordered.

A user's data is a key with their id in it. No request that is logged in as another may see it.
"""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from ..support.logins import meanwhile, new_id, only_flask
from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, STOCK, Jar

USERS = "1", "2"
ACTIONS = ["look", "write", "write", "write", "log in", "log in", "log in", "log out", "clear"]
#: Within the wait after a new id, past it, past our timeouts, and past the frameworks'.
PAUSES = 1, 1, 11, 11, 1000, 2000, 40 * 86400


class Browser:
    def __init__(self, app, clock, seed, clears):
        self.app, self.clock, self.clears = app, clock, clears
        self.random = random.Random(seed)
        self.jar = Jar(clock)
        self.requests, self.answers = [], []
        self.leaks, self.own_data_seen = [], 0

    def run(self, steps):
        moves = [self.send, self.serve, self.receive, self.wait, self.lose, self.jar.close_browser]
        for move in self.random.choices(moves, [30, 30, 30, 4, 1, 1], k=steps):
            move()
        return self

    def any_of(self, waiting):
        return waiting.pop(self.random.randrange(len(waiting)))

    def send(self):
        request = self.jar.header, self.random.choice(ACTIONS), self.random.choice(USERS)
        self.requests += [request] * self.random.choice([1, 1, 1, 2])  # A double click.
        if self.random.random() < 0.4:
            self.serve()
            self.receive()

    def serve(self):
        if self.requests:
            cookies, action, user = self.any_of(self.requests)
            answer = self.app.send(lambda r: self.view(r, action, user), cookies)
            # By Django's rules, saving a session that another request has ended is a 400.
            own = self.app.framework == "django" and self.app.mode != OUR_RULES
            assert answer.status in ((200, 400) if own else (200,))
            self.answers.append(answer)

    def receive(self):
        if self.answers:
            self.jar.receive(self.any_of(self.answers))

    def lose(self):
        if self.answers:
            self.any_of(self.answers)

    def wait(self):
        self.clock.advance(self.random.choice(PAUSES))

    def be_overtaken(self):
        if self.random.random() < 0.2:
            with ThreadPoolExecutor(1) as pool:
                pool.submit(self.run, 3).result()

    def view(self, r, action, user):
        if action == "look" or self.random.random() < 0.5:
            self.look(r)
        self.be_overtaken()
        if action == "clear" or (action == "log in" and self.clears):
            r.session.clear()
        if action == "clear":
            return
        if action == "log in":
            r.login(user)
        elif action == "log out":
            r.logout()
        self.be_overtaken()
        if r.user() and action != "look" and self.random.random() < 0.8:
            r.session[f"session-of-{r.user()}"] = True
            if r.gc is not None and self.random.random() < 0.7:
                r.gc.zput(f"/user/zone-of-{r.user()}", True)
        self.look(r)

    def look(self, r):
        if user := r.user():
            keys = [*r.session.keys(), *(() if r.gc is None else r.gc.zlist("/user"))]
            self.leaks += [(user, key) for key in keys if "-of-" in key and key[-1] != user]
            self.own_data_seen += any(key.endswith(f"-of-{user}") for key in keys)


@pytest.mark.parametrize("mode", [STOCK, ONE_LINE, OUR_RULES, DROP_IN])
def test_no_request_sees_another_users_data(make_app, one_clock, mode):
    app = make_app(mode)
    # Flask's session keeps its data across a change of user, unless the login view clears it.
    clears = app.framework == "flask" and mode != OUR_RULES
    browsers = [Browser(app, one_clock, seed, clears).run(80) for seed in range(16)]
    assert {seed: each.leaks for seed, each in enumerate(browsers) if each.leaks} == {}
    assert sum(each.own_data_seen for each in browsers) > 100


@pytest.mark.parametrize("make_app", ["flask"], indirect=True)
def test_the_one_line_keeps_users_apart_even_where_flasks_session_does_not(make_app, one_clock):
    app = make_app(ONE_LINE)
    browsers = [Browser(app, one_clock, seed, clears=False).run(80) for seed in range(16)]
    assert {key.partition("-")[0] for each in browsers for _, key in each.leaks} == {"session"}


class Shopper:
    """One of several browsers on a site whose login is written by hand.

    Its forms are sent again and its answers dropped. It marks what it writes with its ``name``,
    and each login with a number, so a session shows which requests have been at it.
    """

    def __init__(self, site, name):
        self.site, self.name, self.jar = site, name, Jar(site.clock)
        self.requests, self.answers = [], []

    def send(self):
        random = self.site.random
        action = random.choice([self.shop, self.shop, self.log_in, self.log_in, self.log_out])
        request = action, self.jar.header, random.choice(["GET", "POST"])
        self.requests += [request] * random.choice([1, 1, 2, 3])
        if random.random() < 0.5:
            self.serve()
            self.receive()

    def any_of(self, waiting):
        return waiting.pop(self.site.random.randrange(len(waiting)))

    def serve(self):
        if self.requests:
            action, cookies, method = self.any_of(self.requests)

            def view(r):
                self.look(r)
                if method == "GET":  # A POST has the turn, so another would only wait for it.
                    self.site.interrupt()
                action(r)
                self.look(r)

            answer = self.site.app.send(view, cookies, method=method)
            assert answer.status in (200, 400)
            self.site.see(answer)
            self.answers.append(answer)

    def receive(self):
        if self.answers:
            self.jar.receive(self.any_of(self.answers))

    def drop(self):
        if self.answers:
            self.any_of(self.answers)

    def shop(self, r):
        r.session[f"basket-of-{self.name}"] = True

    def log_in(self, r):
        site = self.site
        style = site.random.choice(["plain", "plain", "clear", "new id"])
        if style == "clear":
            r.session.clear()
        elif style == "new id" and site.asks_for_ids:
            new_id(r)
        # The same user's login keeps the id, so each login is to an account of its own.
        user = f"{len(site.known_before)}-of-{self.name}"
        site.known_before[user] = set(site.cookies)
        r.session[site.key] = user

    def log_out(self, r):
        r.session.pop(self.site.key, None)

    def look(self, r):
        marks = [*r.session.keys(), r.session.get(self.site.key, "")]
        self.site.leaks += [m for m in marks if "-of-" in m and not m.endswith(self.name)]


class Shop:
    """Somebody copies every cookie that leaves the site, and keeps trying them all."""

    def __init__(self, app, clock, seed, asks_for_ids=True):
        self.app, self.clock, self.asks_for_ids = app, clock, asks_for_ids
        self.key = "user_id" if app.framework == "flask" else "member"
        self.random = random.Random(seed)
        self.shoppers = [Shopper(self, name) for name in "AB"]
        self.cookies, self.known_before = [], {}
        self.leaks, self.fixed, self.logins_seen = [], [], set()

    def run(self, steps):
        for _ in range(steps):
            each = self.random.choice(self.shoppers)
            moves = [each.send, each.serve, each.receive, each.drop, self.wait, self.try_cookies]
            self.random.choices(moves, [25, 35, 20, 8, 4, 4])[0]()
        return self

    def interrupt(self):
        if self.random.random() < 0.3:
            meanwhile(lambda: [each.serve() for each in self.shoppers])

    def wait(self):
        self.try_cookies()
        self.clock.advance(self.random.choice(PAUSES))

    def see(self, answer):
        cookie = answer.cookies.get(self.app.cookie_name)
        if cookie and cookie.value and cookie.value not in self.cookies:
            self.cookies.append(cookie.value)

    def try_cookies(self):
        for cookie in self.cookies:
            header = f"{self.app.cookie_name}={cookie}"
            if user := self.app.send(lambda r: r.session.get(self.key), header).value:
                self.logins_seen.add(user)
                self.fixed += [user] * (cookie in self.known_before[user])
        return self


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
def test_no_cookie_known_before_a_login_is_logged_in_by_it(make_app, one_clock, mode):
    app = make_app(mode, login_keys=["member"], turn_timeout=0.01)
    shops = [Shop(app, one_clock, seed).run(70).try_cookies() for seed in range(12)]
    assert {seed: each.fixed for seed, each in enumerate(shops) if each.fixed} == {}
    assert {seed: each.leaks for seed, each in enumerate(shops) if each.leaks} == {}
    assert sum(len(each.logins_seen) for each in shops) > 40


@only_flask
@pytest.mark.parametrize(("mode", "is_safe"), [(STOCK, True), (DROP_IN, False)])
def test_without_login_keys_only_flasks_own_session_is_safe(make_app, one_clock, mode, is_safe):
    app = make_app(mode, login_keys=False, turn_timeout=0.01)
    shops = [Shop(app, one_clock, seed, False).run(70).try_cookies() for seed in range(4)]
    assert any(each.fixed for each in shops) is not is_safe
