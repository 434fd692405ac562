"""One browser, whose requests and responses are delayed, lost and reordered.

A user's data is a key with their id in it. No request that is logged in as another may see it.
"""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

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
