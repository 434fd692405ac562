"""Ordinary session code under gunicorn: in each framework and mode, on each store."""

import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from flask.sessions import SecureCookieSession

from ..support.idioms import IDIOMS, post_together
from ..support.processes import serving

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="gunicorn needs POSIX"),
    pytest.mark.parametrize("mode", ["released", "drop-in"]),
    pytest.mark.parametrize("framework", ["flask", "django"]),
]
ITEMS = sorted(map(str, range(400)))


def app(framework, mode):
    return f"tests.servers.idiom_apps:{framework}_app('{mode}')"


class Browser:
    """One session, which starts without any of the keys that a test goes on to write."""

    def __init__(self, server):
        self.server = server
        self.cookie = server.request("/assign/first").cookie

    def get(self, path):
        answer = self.server.request(path, cookie=self.cookie)
        assert answer.status == 200
        return json.loads(answer.text)

    def crowd(self, paths):
        with ThreadPoolExecutor(16) as pool:
            return list(pool.map(self.get, paths))


def test_16_clients_lose_none_of_400_writes(framework, mode, store_url, subtests):
    with serving("gunicorn", app(framework, mode), ZERO_STORE=store_url) as server:
        with subtests.test("appending to a list"):
            browser = Browser(server)
            browser.crowd(f"/append/{item}" for item in ITEMS)
            assert sorted(browser.get("/get/cart")) == ITEMS

        with subtests.test("editing a map and assigning it back"):
            browser = Browser(server)
            browser.crowd(f"/edit_map/{item}" for item in ITEMS)
            assert browser.get("/get/quantities") == dict.fromkeys(ITEMS, 1)

        if framework == "flask":
            with subtests.test("flashing"):
                browser = Browser(server)
                browser.crowd(f"/flash/{item}" for item in ITEMS)
                assert sorted(browser.get("/flashed/all")) == ITEMS

            with subtests.test("flashing while other tabs show the messages"):
                browser, items = Browser(server), ITEMS[:100]
                paths = [path for item in items for path in (f"/flash/{item}", "/flashed/all")]
                pages = [*browser.crowd(paths), browser.get("/flashed/all")]
                # Flask pops with no default, so two tabs that race may both show a message.
                assert {message for page in pages for message in page or ()} == set(items)


def test_posts_of_16_clients_lose_nothing_in_seven_idioms(framework, mode, store_url, subtests):
    items = ITEMS[:48]
    with serving("gunicorn", app(framework, mode), ZERO_STORE=store_url) as server:
        for name, idiom in IDIOMS.items():
            with subtests.test(name):
                browser, alone = Browser(server), SecureCookieSession()
                paths = [f"/idiom/{name}/{item}" for item in items]
                assert set(post_together(server, browser.cookie, paths)) == {200}

                for item in items:
                    idiom.write(alone, item)
                values = browser.get("/values/all")
                if isinstance(values.get("cart"), list):
                    values["cart"].sort()
                assert values == dict(alone)


def test_a_poll_served_just_after_a_login_leaves_its_cookie_alone(framework, mode, tmp_path):
    """Gunicorn's default is one worker, which serves a poll only when the login has finished."""
    command, store = "gunicorn -b 127.0.0.1:{port} {app}", f"sqlite:///{tmp_path}/zero.db"
    user_key = {"flask": "_user_id", "django": "_auth_user_id"}[framework]
    with serving(command, app(framework, mode), ZERO_STORE=store) as server:
        for poll in "/get/first", "/assign/polled", "/append/polled", "/edit_map/polled":
            browser = Browser(server)
            old = browser.cookie
            browser.cookie = server.request("/login/ann", cookie=old).cookie
            assert browser.cookie != old

            late = server.request(poll, cookie=old)
            # In the drop-in, the old id still reads the session as it was before the login.
            text = "true" if (mode, poll) == ("drop-in", "/get/first") else "null"
            assert (late.status, late.text, late.headers["Set-Cookie"]) == (200, text, None)
            assert server.request(f"/get/{user_key}", cookie=old).text == "null"
            assert browser.get(f"/get/{user_key}") == "ann"
            assert browser.get("/get/first") is True
            for key in "polled", "cart", "quantities":
                assert browser.get(f"/get/{key}") is None
