"""A rolling deploy and its rollback under gunicorn, while browsers log in, shop and log out."""

import json
import os
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from http.cookies import SimpleCookie
from types import SimpleNamespace

import pytest

from ..support.idioms import post_together
from ..support.processes import serving

pytestmark = pytest.mark.skipif(os.name != "posix", reason="gunicorn needs POSIX")

GUNICORN = "gunicorn --preload -w 2 --threads 4 -b 127.0.0.1:{port} {app}"


@pytest.fixture(scope="module", params=["django db", "flask cookie", "flask redis"])
def workers(request, tmp_path_factory):
    variables = {"FOLDER": tmp_path_factory.mktemp("shop")}
    if "redis" in request.param:
        variables["FLASK_SESSION_REDIS"] = request.getfixturevalue("_shared_redis").url
    app = f"tests.switching.shops:{request.param.split()[0]}_app"
    with (
        serving(GUNICORN, f"{app}(False)", **variables) as old,
        serving(GUNICORN, f"{app}(True)", **variables) as new,
    ):
        yield SimpleNamespace(old=old, new=new, is_signed="cookie" in request.param)


class Shopper:
    """A browser, and who it should be with what in its cart."""

    def __init__(self, number):
        self.name, self.chance = f"user{number}", random.Random(number)
        self.cookies, self.user, self.cart = {}, None, []
        #: The cookies that it had before each of its logouts.
        self.logged_out = []

    @property
    def header(self):
        return "; ".join(f"{name}={value}" for name, value in self.cookies.items())

    def do(self, server, step, argument="-"):
        if step == "logout":
            self.logged_out.append(self.header)
        method = "GET" if step == "look" else "POST"
        answer = server.request(f"/{step}/{argument}", method, self.header)
        assert answer.status == 200
        for line in answer.headers.get_all("Set-Cookie", ()):
            for name, cookie in SimpleCookie(line).items():
                self.cookies[name] = cookie.value
        self.cookies = {name: value for name, value in self.cookies.items() if value}
        self.user = {"login": argument, "logout": None}.get(step, self.user)
        self.cart = {"add": [*self.cart, argument], "pay": [], "logout": []}.get(step, self.cart)
        assert json.loads(answer.text) == [self.user, self.cart], (self.name, step)

    def browse(self, servers):
        """Some steps, each on any of the servers. Returns their names."""
        steps = []
        for _ in range(12):
            choices = [
                "look",
                "look",
                "add",
                "add",
                "add",
                "pay",
                "logout" if self.user else "login",
            ]
            steps.append(step := self.chance.choice(choices))
            argument = self.name if step == "login" else str(self.chance.randrange(1000))
            self.do(self.chance.choice(servers), step, argument)
        return steps


def test_nobody_is_logged_out_or_back_in_and_no_cart_is_lost(workers):
    old, new = workers.old, workers.new
    shoppers = [Shopper(number) for number in range(6)]
    # Each of these sleeps through the rest of the deploy, from the stage at which it came.
    sleepers = []
    with ThreadPoolExecutor(4) as pool:
        for stage in [old], [old, new], [new], [new, old], [old], [old, new], [new]:
            done = pool.map(Shopper.browse, shoppers, [stage] * len(shoppers))
            assert min(Counter(step for each in done for step in each).values()) >= 2
            sleepers.append(sleeper := Shopper(100 + len(sleepers)))
            sleeper.do(stage[0], "login", sleeper.name)
            sleeper.do(stage[-1], "add", "tea")
    for server in old, new:
        for shopper in *shoppers, *sleepers:
            shopper.do(server, "look")
        # A copy of a signed cookie outlives a logout, as it does in the framework.
        for header in () if workers.is_signed else (h for s in shoppers for h in s.logged_out):
            assert json.loads(server.request("/look/-", cookie=header).text) == [None, []]


def test_parallel_posts_to_new_workers_lose_nothing_and_reach_the_old_engine(workers):
    shopper, items = Shopper(0), [str(number) for number in range(48)]
    shopper.do(workers.old, "login", shopper.name)
    paths = [f"/add/{item}" for item in items]
    assert set(post_together(workers.new, shopper.header, paths)) == {200}
    user, shopper.cart = json.loads(workers.new.request("/look/-", cookie=shopper.header).text)
    assert (user, sorted(shopper.cart)) == (shopper.name, sorted(items))
    if workers.is_signed:
        shopper.do(workers.new, "look")  # Only an answer can change that cookie.
    shopper.do(workers.old, "look")
