"""The framework's session object opens, and names, one session only."""

import pytest

from ..support.session_apps import DROP_IN, OUR_RULES, Jar

django_only = pytest.mark.parametrize("make_app", ["django", "django, first"], indirect=True)


@pytest.fixture(params=[OUR_RULES, DROP_IN])
def app(request, make_app):
    return make_app(request.param, idle_timeout=100)


@pytest.fixture
def other(app, jar, clock):
    """A second browser. Each has a session."""
    other = Jar(clock)
    app.value(jar, lambda r: r.session.update({"who": "me"}))
    app.value(other, lambda r: r.session.update({"who": "other"}))
    return other


@django_only
def test_a_store_opens_its_keys_session_and_not_the_cookies(app, jar, other):
    def view(r):
        store = type(r.session)(other["sessionid"])
        store["who"] += ", edited"
        store.save()

    assert other["sessionid"] not in str(app.go(jar, view).headers)
    assert (app.data(jar), app.data(other)) == ({"who": "me"}, {"who": "other, edited"})


@django_only
@pytest.mark.parametrize("key", [None, "unknown" * 4])
def test_a_store_with_no_live_key_is_empty(app, jar, other, key):
    assert app.value(jar, lambda r: dict(type(r.session)(key).items())) == {}


@django_only
def test_asking_whether_a_session_exists_is_not_use(app, jar, other, clock):
    for exists in True, False:
        clock.advance(60)
        assert app.value(jar, lambda r: r.session.exists(other["sessionid"])) is exists


def test_the_repr_differs_between_sessions_and_does_not_give_the_key_away(app, jar, other):
    app.value(other, lambda r: r.session.update({"who": "me"}))
    # Both are kept alive, so that a repr made of an address cannot repeat.
    (_, mine), (_, theirs) = (
        app.value(each, lambda r: (r.session, repr(r.session))) for each in (jar, other)
    )
    assert mine != theirs
    assert jar[app.cookie_name] not in mine
