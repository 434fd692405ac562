"""``/user`` in each integration. A request made from inside a view is one that overtakes it."""

import pytest

from zero_middleware import StoreError
from zero_middleware.stores import Change, MemoryStore

from ..support.processes import free_port
from ..support.sites import Out
from ..support.stores import CountingStore, sessions_in


def put(key="k", value=1):
    return lambda gc: gc.zput(f"/user/{key}", value)


def everything(gc):
    return {key: gc[f"/user/{key}"] for key in gc.zlist_all("/user", False)}


def command(name):
    return lambda gc: gc.zpost(f"/user#{name}", True)


@pytest.fixture
def cookie(browser):
    """Of ``browser``'s session, which holds ``{"k": 1}``."""
    browser(put())
    return browser.cookie


def test_the_first_write_sends_the_cookie_and_later_ones_do_not(browser):
    first, second = browser(put()), browser(put("j"))
    name, *attributes = first.headers["Set-Cookie"].strip().split("; ")
    assert name.startswith("zsessionid=")
    assert attributes == ["HttpOnly", "Path=/", "SameSite=Lax"]
    assert "Set-Cookie" not in second.headers
    assert browser.value(everything) == {"k": 1, "j": 1}


@pytest.mark.parametrize(
    ("settings", "url", "expected"),
    [
        ({}, "https://localhost", "Secure"),
        ({"cookie_name": "__Host-id"}, "http://localhost", "Secure; HttpOnly; Path=/;"),
        ({"cookie_max_age": "10m"}, "http://localhost", "Max-Age=600;"),
        ({"cookie_domain": "a.example"}, "http://localhost", "Domain=a.example"),
        (
            {"cookie_path": "/a", "cookie_samesite": "strict"},
            "http://x",
            "Path=/a; SameSite=Strict",
        ),
    ],
)
def test_cookie_settings(make_site, settings, url, expected):
    assert expected in make_site(**settings).visit(put(), base_url=url).headers["Set-Cookie"]


def test_a_response_with_the_cookie_is_never_for_a_shared_cache(browser):
    def view(gc):
        gc.user.k = 1
        cached = [("Cache-Control", "public, max-age=60, s-maxage=600"), ("CDN-Cache-Control", "x")]
        return Out(headers=cached)

    headers = browser(view).headers
    assert headers["Cache-Control"] == "private, max-age=60"
    assert "CDN-Cache-Control" not in headers


def test_sessions_are_apart_and_survive_a_restart(make_site, site, cookie):
    assert site.visit(everything).value == {}
    site.runtime.close()
    assert make_site().visit(everything, cookie).value == {"k": 1}


def test_the_store_holds_no_part_of_the_id(site, cookie):
    store = site.runtime.store
    stored = repr([(bucket, store.read_all(bucket)) for bucket, _ in store.buckets()])
    assert not any(cookie[start : start + 8] in stored for start in range(0, 33, 8))


def test_a_request_that_ignores_the_session_costs_nothing(make_site):
    store = CountingStore(MemoryStore())
    browser = make_site(store=store).browser()
    browser(put())
    store.calls.clear()
    headers = browser(lambda gc: gc["/request/path"]).headers
    assert (store.calls, headers.get("Set-Cookie"), headers.get("Vary")) == ([], None, None)


def test_store_calls_for_each_kind_of_request(make_site):
    store = CountingStore(MemoryStore())
    browser = make_site(store=store).browser()
    browser(lambda gc: gc.zputs("/user", {key: [] for key in "abcdef"}))

    def calls(view):
        store.calls.clear()
        browser(view)
        return store.calls

    assert calls(lambda gc: (gc.user.a(), gc.user.a())) == ["peek"]
    assert calls(lambda gc: (gc.user.a(), gc.zput("/user/b", 1), gc.user.b())) == ["peek", "commit"]
    assert calls(lambda gc: gc.zpost("/user/c", 1)) == ["peek", "commit"]
    assert calls(lambda gc: [gc.user[key] for key in "abcdef"]) == ["peek"]
    assert calls(lambda gc: gc.app.k()) == ["read"]


@pytest.mark.parametrize("look", ["zcontains", "zlist", "zget"])
@pytest.mark.parametrize("uri", ["/user", "/user/k"])
def test_any_look_adds_to_vary(browser, look, uri):
    response = browser(lambda gc: (getattr(gc, look)(uri), Out(headers=[("Vary", "Accept")]))[1])
    assert response.headers.getlist("Vary") == ["Accept, Cookie"]


def test_requests_that_never_write_make_no_session(site):
    def view(gc):
        gc.zdelete("/user/k")
        with gc.lock("/user"):
            return gc.user.k(), gc.zpost("/user#regenerate", True), gc.zpost("/user#invalidate", 1)

    assert "Set-Cookie" not in site.visit(view).headers
    assert list(site.runtime.store.buckets()) == []


def test_ten_thousand_readers_make_no_session(site):
    for _ in range(10_000):
        body, _ = site.call(lambda gc: Out(b"%r" % gc.user.k()))
        assert list(body) == [b"None"]
    assert list(site.runtime.store.buckets()) == []


BAD_COOKIES = {
    "id tampered": lambda good: ("B" if good[0] == "A" else "A") + good[1:],
    "signature respelled": lambda good: good[:-1] + chr(ord(good[-1]) + 1),
    "unsigned": lambda good: good.partition(".")[0],
    "empty": lambda good: "",
    "oversized": lambda good: good + "x" * 100_000,
    "non-ASCII": lambda good: good[:-1] + "\xe9",
}


@pytest.mark.parametrize("spoil", BAD_COOKIES.values(), ids=BAD_COOKIES)
def test_a_bad_cookie_is_an_empty_zone(site, cookie, spoil):
    response = site.visit(lambda gc: (everything(gc), gc.zput("/user/k", 2)), spoil(cookie))
    assert response.value == ({}, True)
    assert site.visit(everything, cookie).value == {"k": 1}


def test_an_id_that_the_store_does_not_know_is_never_adopted(make_site, cookie):
    response = make_site(store="memory://").visit(put(), cookie)
    assert cookie[:11] not in response.headers["Set-Cookie"]


def test_apps_share_only_with_the_same_namespace_and_secret(make_site, cookie):
    assert make_site(namespace="other").visit(everything, cookie).value == {}
    assert make_site(secret_key="new").visit(everything, cookie).value == {}
    rotated = make_site(secret_key="new", secret_key_fallbacks=["s"])
    assert rotated.visit(everything, cookie).value == {"k": 1}
    (browser := rotated.browser())(put())
    assert make_site(secret_key="new").visit(everything, browser.cookie).value == {"k": 1}


def test_broken_neighbours_do_not_hide_the_cookie(site, cookie):
    header = f'null; j={{"a":1}}; a=b c; q="open; zsessionid={cookie}; z="'
    assert site.visit(everything, headers={"Cookie": header}).value == {"k": 1}


@pytest.mark.parametrize("order", [1, -1])
def test_of_a_stale_and_a_live_cookie_the_live_one_wins(site, browser, cookie, order):
    browser(command("invalidate"))
    browser(put("live"))
    header = "; ".join(f"zsessionid={each}" for each in [cookie, browser.cookie][::order])
    assert site.visit(everything, headers={"Cookie": header}).value == {"live": 1}


def test_a_slow_request_does_not_erase_a_fast_ones_write(site, browser, cookie):
    def slow(gc):
        everything(gc)
        site.visit(put("fast"), cookie)
        gc.user.slow = 1

    browser(slow)
    assert browser.value(everything) == {"k": 1, "fast": 1, "slow": 1}


def test_posts_updates_and_locked_reads_are_fresh(site, browser, cookie):
    def slow(gc):
        gc.zputs("/user", {"list": [], "n": 0})
        site.visit(lambda gc: gc.zputs("/user", {"list": ["fast"], "n": 10, "k": 2}), cookie)
        gc.zpost("/user/list", "slow")
        with gc.lock("/app/anything"):
            locked = gc.user.k()
        return gc.user.list(), gc.update("/user/n", lambda n: n + 1), locked

    assert browser.value(slow) == (["fast", "slow"], 11, 2)


WRITES = {
    "zput": put("late"),
    "value path": lambda gc: gc.zput("/user/map#late", 1),
    "zpost": lambda gc: gc.zpost("/user/list", "late"),
    "regenerate": command("regenerate"),
    "login": lambda gc: gc.login("someone"),
}


@pytest.mark.parametrize("write", WRITES.values(), ids=WRITES)
@pytest.mark.parametrize("has_read", [True, False])
def test_a_request_in_flight_cannot_undo_a_logout(site, cookie, write, has_read):
    def paused(gc):
        if has_read:
            gc.user.k()
        site.visit(command("invalidate"), cookie)
        return write(gc)

    response = site.visit(paused, cookie)
    assert (response.status_code, response.value) == (200, False)
    assert "Set-Cookie" not in response.headers
    assert site.visit(everything, cookie).value == {}
    assert sessions_in(site.runtime.store) == [{}]


def test_a_logout_in_flight_also_ends_the_regenerated_session(site, browser, cookie):
    site.visit(lambda gc: (gc.user.k(), browser(command("regenerate")), gc.logout()), cookie)
    assert browser.cookie != cookie
    assert browser.value(everything) == {}


def test_invalidate_removes_the_cookie_and_a_later_write_starts_anew(site, browser, cookie):
    assert browser.value(lambda gc: (command("invalidate")(gc), put("new")(gc))) == (True, True)
    assert browser.cookie[:11] != cookie[:11]
    assert browser.value(everything) == {"new": 1}
    browser(command("invalidate"))
    assert browser.client.get_cookie("zsessionid") is None
    assert site.visit(put(), cookie).value is True


def test_regenerate_keeps_the_data_and_kills_the_old_id(site, browser, cookie):
    response = site.visit(lambda gc: (browser(command("regenerate")), put("old id")(gc)), cookie)
    assert response.value[1] is False
    assert "Set-Cookie" not in response.headers
    assert browser.value(everything) == {"k": 1}
    assert site.visit(everything, cookie).value == {}


def test_save_and_deleting_every_key_keep_the_session(browser, cookie):
    assert browser.value(command("save")) is True
    browser(lambda gc: gc.zdelete("/user", delete_children=True))
    browser(put("j"))
    assert (browser.cookie, browser.value(everything)) == (cookie, {"j": 1})


def test_reads_keep_a_session_alive_until_its_invalidation_timeout(make_site, clock):
    browser = make_site(idle_timeout=100, invalidation_timeout=400).browser()
    browser(put())
    for gap in 9, 89, 89, 9, 89, 89, 25:
        clock.advance(gap)
        assert browser.value(everything) == {"k": 1}
    clock.advance(1)
    assert browser.value(everything) == {}


def test_requests_that_ignore_the_session_are_not_use(browser, cookie, clock):
    for _ in range(2):
        clock.advance(900)
        browser()
    assert browser.value(everything) == {}


def test_no_session_outlives_its_cookie_or_a_tightened_timeout(make_site, cookie, clock):
    site = make_site(cookie_max_age=60)
    short = site.visit(put()).headers["Set-Cookie"].split(";")[0].partition("=")[2]
    clock.advance(60)
    assert site.visit(everything, short).value == {}
    assert make_site(idle_timeout=30).visit(everything, cookie).value == {}


def test_a_session_that_expires_under_a_request_drops_its_write(browser, cookie, clock):
    assert browser.value(lambda gc: (gc.user.k(), clock.advance(1800), put()(gc)))[2] is False


def test_expired_sessions_go_without_a_cron_job(site, clock):
    for _ in range(40):
        site.visit(put())
    clock.advance(1800)
    for _ in range(3):
        site.visit(put())
    assert site.runtime.store.purge(1000) == 0
    assert len(sessions_in(site.runtime.store)) == 3


def test_a_corrupt_record_fails_only_its_key(site, browser, cookie):
    store = site.runtime.store
    ((bucket, _),) = store.buckets()
    store.commit(bucket, Change({"bad": b"msgpack:\xc1"}))
    assert browser(lambda gc: (gc.user.k(), gc.user.bad())).status_code == 503
    assert browser.value(lambda gc: (gc.user.other(), gc.user.k())) == (None, 1)
    store.commit(bucket, Change({"": b"\x93\x01"}))
    assert browser.value(everything) == {}


def test_an_unreachable_store_is_a_503_and_never_a_logout(make_site, cookie):
    site = make_site(store=f"redis://127.0.0.1:{free_port()}")

    def twice(gc):
        for _ in range(2):
            with pytest.raises(StoreError, match="/user/k"):
                gc.user.k()

    response = site.visit(everything, cookie)
    assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
    assert "Set-Cookie" not in response.headers
    assert site.visit(twice, cookie).status_code == 200


def test_two_apps_in_one_process_are_independent(make_site):
    one, two = make_site(store="memory://"), make_site(store="memory://", config={"/config/x": 2})
    one.visit(lambda gc: [gc.zput(f"/{zone}/x", 1) for zone in ("app", "tmp", "config")])
    seen = two.visit(lambda gc: [gc.zget(f"/{zone}/x") for zone in ("app", "tmp", "config")])
    assert seen.value == [None, None, 2]


def test_a_sessions_life_on_every_store(make_site, store):
    site = make_site(store=store)
    browser = site.browser()
    browser(lambda gc: (gc.zpost("/user/cart", ["tea"]), gc.login(7), gc.zpost("/user#save", 1)))
    browser(command("regenerate"))
    assert browser.value(everything) == {"cart": ["tea"]}
    with site.context() as gc:
        assert gc.sessions.revoke_all(7) == 1
    assert browser.value(everything) == {}
