"""Which changes to a session count as a login, and so give it a new id."""

from uuid import UUID

import flask_login
import pytest

from zero_middleware import ConfigError

from ..support.logins import assign, logged_in, only_django, only_flask, put, who
from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, STOCK, Jar, Person

OURS = pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])


def rotates(app, jar, view):
    before = jar[app.cookie_name]
    app.value(jar, view, method="POST")
    return jar.live.get(app.cookie_name) != before


@only_flask
@pytest.mark.parametrize("mode", [STOCK, OUR_RULES, DROP_IN])
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("user_id", 0),
        ("user_id", UUID(int=5)),
        ("userId", "a9"),
        ("userid", 12),
        ("uid", b"\x01\x02"),
        ("username", "zoë"),
        ("user", ["zoë", "editor"]),
        ("user", {"userinfo": {"sub": "auth0|5"}, "access_token": "t"}),
        ("user", {"nickname": "zoë"}),
        ("logged_in", 1),
        ("loggedin", "yes"),
        ("is_authenticated", True),
        ("account_id", 3),
        ("is_admin", True),
    ],
    ids=str,
)
def test_a_common_key_never_logs_in_a_planted_cookie(make_app, jar, clock, mode, key, value):
    app = make_app(mode)
    app.value(jar, put(basket=[1]))
    planted = jar.copy()
    app.value(jar, put(**{key: value}), method="POST")
    for seconds in 0, 11:
        clock.advance(seconds)
        assert key not in app.data(planted.copy())
        assert app.data(jar) == {"basket": [1], key: value}


WAYS = {
    "assignment": lambda r: r.session.__setitem__("member", 5),
    "update": put(member=5),
    "setdefault": lambda r: r.session.setdefault("member", 5),
    "after clear": lambda r: (r.session.clear(), assign(r, basket=[1], member=5)),
    "after pop": lambda r: (r.session.pop("member", None), assign(r, member=5)),
}


@OURS
@pytest.mark.parametrize("way", WAYS)
def test_login_keys_names_more_however_they_are_written(make_app, jar, mode, way):
    app = make_app(mode, login_keys=["member"])
    app.value(jar, put(basket=[1]))
    planted = jar.copy()
    assert rotates(app, jar, WAYS[way])
    assert "member" not in app.data(planted)
    assert app.data(jar) == {"basket": [1], "member": 5}


@OURS
@pytest.mark.parametrize(
    ("before", "after", "is_new"),
    [
        (5, 6, True),
        (5, 5, False),
        (None, 5, True),
        (False, True, True),
        (0, 1, True),
        ("guest", "zoë", True),
        (5, None, True),
        (True, False, True),
        ({"id": 5, "name": "a"}, {"id": 6, "name": "a"}, True),
        ({"id": 0, "name": "a"}, {"id": 1, "name": "a"}, True),
        ({"email": "a@example.com"}, {"email": "b@example.com"}, True),
        ({"id": 5}, {"id": 5, "authenticated": True}, True),
        ({"id": 5, "name": "a"}, {"id": 5, "name": "b"}, False),
        ({"id": 0, "name": "a"}, {"id": 0, "name": "b"}, False),
        ({"sub": "x", "email": "a@example.com"}, {"sub": "x", "email": "b@example.com"}, False),
        ({"username": "a"}, {"username": "a", "locale": "fr"}, False),
    ],
    ids=str,
)
def test_only_a_change_of_who_it_is_rotates(make_app, jar, mode, before, after, is_new):
    app = make_app(mode, login_keys=["member"])
    app.value(jar, put(basket=[1], member=before))
    assert rotates(app, jar, put(member=after)) is is_new
    assert app.data(jar) == {"basket": [1], "member": after}


@OURS
@pytest.mark.parametrize(("field", "is_new"), [("id", True), ("locale", False)])
def test_an_edit_in_place_is_judged_in_the_same_way(make_app, jar, mode, field, is_new):
    def edit(r):
        r.session["member"][field] = "changed"
        r.session.modified = True

    app = make_app(mode, login_keys=["member"])
    app.value(jar, put(member={"id": 5, "locale": "en"}))
    assert rotates(app, jar, edit) is is_new
    assert app.data(jar)["member"][field] == "changed"


@OURS
def test_each_step_of_a_two_factor_login_rotates(make_app, jar, mode):
    app = make_app(mode, login_keys=["awaiting_code", "member"])
    app.value(jar, put(basket=[1]))
    assert rotates(app, jar, put(awaiting_code=5))
    halfway = jar.copy()
    assert rotates(app, jar, lambda r: assign(r, member=r.session.pop("awaiting_code")))
    assert (app.data(jar), app.data(halfway)) == ({"basket": [1], "member": 5}, {})


@OURS
def test_a_copy_of_the_cookie_is_logged_out_by_a_logout_by_hand(make_app, jar, mode):
    app = make_app(mode, login_keys=["member"])
    app.value(jar, put(basket=[1], member=5))
    copy = jar.copy()
    app.value(jar, lambda r: r.session.pop("member", None), method="POST")
    app.value(jar, put(member=6), method="POST")
    assert (app.data(jar), app.data(copy)) == ({"basket": [1], "member": 6}, {})


@OURS
@pytest.mark.parametrize("key", ["email", "user_agent", "users", "theme"])
def test_other_keys_keep_the_id(make_app, jar, mode, key):
    app = make_app(mode)
    app.value(jar, put(basket=[1]))
    assert not rotates(app, jar, put(**{key: "x"}))


@only_django
@pytest.mark.parametrize("mode", [STOCK, OUR_RULES, DROP_IN])
def test_djangos_key_changes_for_no_common_name(make_app, jar, mode):
    app = make_app(mode, login_keys=["member"])
    app.value(jar, put(basket=[1]))
    assert not rotates(app, jar, put(user_id=5, user="a", username="a", logged_in=True))


@OURS
def test_false_switches_off_all_but_the_frameworks_login(make_app, jar, mode):
    app = make_app(mode, login_keys=False)
    app.value(jar, put(basket=[1]))
    assert not rotates(app, jar, put(user_id=5))
    assert rotates(app, jar, lambda r: r.login(1))


@pytest.mark.parametrize("setting", [5, [5], {"member": None}.items()], ids=str)
def test_a_bad_setting_is_named(make_app, setting):
    with pytest.raises(ConfigError, match=r"(?i)login_?keys"):
        make_app(DROP_IN, login_keys=setting)


@only_flask
@OURS
@pytest.mark.parametrize(
    ("values", "revoked"),
    [
        ({"user_id": 5}, 1),
        ({"username": "5", "logged_in": True}, 1),
        ({"user": {"id": 5, "name": "zoë"}}, 1),
        ({"user_id": 6}, 0),
        ({"member": 5}, 0),
    ],
    ids=str,
)
def test_a_common_key_says_whose_session_it_is(make_app, jar, mode, values, revoked):
    app = make_app(mode, login_keys=["member"])
    app.value(jar, put(**values))
    assert app.revoke_all(5) == revoked
    assert app.data(jar) == ({} if revoked else values)


@only_flask
@OURS
@pytest.mark.parametrize("then", [put(user_id=6), put(user_id=None), put(user_id="guest")])
def test_it_is_no_longer_theirs_once_that_key_changes(make_app, jar, mode, then):
    app = make_app(mode)
    app.value(jar, put(user_id=5))
    app.value(jar, then)
    assert app.revoke_all(5) == 0


@pytest.mark.parametrize("mode", [STOCK, ONE_LINE, OUR_RULES, DROP_IN])
def test_the_same_users_login_needs_no_new_cookie(make_app, jar, clock, mode):
    app = make_app(mode)
    logged_in(app, jar)
    app.value(jar, lambda r: (assign(r, a=1), r.gc and r.gc.zput("/user/b", 2)))
    for method in "GET", "POST":
        app.send(lambda r: r.login(1), jar, method=method)  # Its cookie is lost.
        clock.advance(30)
        assert app.value(jar, lambda r: (r.user(), r.session["a"])) == ("1", 1)
        assert mode == STOCK or app.value(jar, lambda r: r.gc.zget("/user/b")) == 2


@pytest.mark.parametrize("mode", [ONE_LINE, OUR_RULES, DROP_IN])
def test_gc_login_rotates_only_for_another_user(make_app, jar, mode):
    app = make_app(mode)
    app.value(jar, lambda r: r.gc.login(5))
    assert not rotates(app, jar, lambda r: r.gc.login("5"))
    assert rotates(app, jar, lambda r: r.gc.login(6))


@only_flask
@pytest.mark.parametrize("mode", [STOCK, OUR_RULES, DROP_IN])
@pytest.mark.parametrize(
    "refresh", [lambda r: r.login(1), lambda r: flask_login.confirm_login()], ids=["in", "confirm"]
)
def test_a_copy_of_a_stale_login_does_not_become_fresh(make_app, clock, mode, refresh):
    app, jar = make_app(mode), Jar(clock)
    app.value(jar, lambda r: flask_login.login_user(Person("1"), fresh=False))
    copy = jar.copy()
    app.value(jar, refresh, method="POST")
    assert app.value(jar, lambda r: (who(r), flask_login.login_fresh())) == ("1", True)
    assert not app.value(copy, lambda r: flask_login.login_fresh())
