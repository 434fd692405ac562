"""The decorators and ``validate`` in each integration."""

from datetime import UTC, datetime
from itertools import product

import pytest

from zero_middleware import validate
from zero_middleware.stores import MemoryStore

from ..support.sites import Out
from ..support.stores import CountingStore

MODIFIED = datetime(2024, 5, 1, 12, 0, 0, 500_000, tzinfo=UTC)
BEFORE, SAME = "Wed, 01 May 2024 11:59:59 GMT", "Wed, 01 May 2024 12:00:00 GMT"


def returning(value):
    return lambda *args, **kwargs: value


@pytest.fixture
def ask(site):
    """Request a view of a resource, decorated with ``rules``."""

    def ask(method="GET", sent=(), tag="a", modified=MODIFIED, view=lambda gc: None, **rules):
        decorate = site.package.conditional(returning(tag), returning(modified), **rules)
        return site.visit(view, method=method, headers=dict(sent), decorate=decorate)

    return ask


# The expected answers are worked out from these facts, not by parsing the headers.
#: Header value: the current tags that it matches strongly, and weakly.
TAGS = {
    None: None,
    '"a"': ({'"a"'}, {'"a"', 'W/"a"'}),
    '"z", W/"a"': (set(), {'"a"', 'W/"a"'}),
    '"z"': (set(), set()),
    "*": "any",
}
#: Header value: whether the resource was modified after it.
DATES = {None: None, BEFORE: True, SAME: False, "never": None}
RESOURCES = [('"a"', MODIFIED), ('W/"a"', MODIFIED), ('"a"', None), (None, MODIFIED), (None, None)]


def rfc_9110(method, tag, modified, if_match, if_none_match, if_modified, if_unmodified):
    exists, reads = bool(tag or modified), method in ("GET", "HEAD")

    def matches(header, how):
        return exists if TAGS[header] == "any" else tag in TAGS[header][how]

    if method == "OPTIONS" or (reads and not exists):
        return 200
    if if_match is not None:
        if not matches(if_match, 0):
            return 412
    elif modified and DATES[if_unmodified] is True:
        return 412
    if if_none_match is not None:
        if matches(if_none_match, 1):
            return 304 if reads else 412
    elif reads and modified and DATES[if_modified] is False:
        return 304
    return 200


@pytest.mark.parametrize("method", ["GET", "HEAD", "PUT", "POST", "PATCH", "DELETE", "OPTIONS"])
def test_the_full_matrix(make_site, method):
    site = make_site(store="memory://")
    names = (
        "HTTP_IF_MATCH",
        "HTTP_IF_NONE_MATCH",
        "HTTP_IF_MODIFIED_SINCE",
        "HTTP_IF_UNMODIFIED_SINCE",
    )
    ran = []
    for resource in RESOURCES:
        decorate = site.package.conditional(*map(returning, resource))
        view = decorate(site.native(lambda gc: ran.append(True) or Out()))
        for values in product(TAGS, TAGS, DATES, DATES):
            ran.clear()
            environ = {name: value for name, value in zip(names, values, strict=True) if value}
            _, started = site.call(None, method=method, environ={**environ, "test.view": view})
            expected = rfc_9110(method, *resource, *values)
            assert (int(started[0][0][:3]), bool(ran)) == (expected, expected == 200), environ


@pytest.mark.parametrize("header", ['"stale"', "a", '"a', '"a" "b"', '"a", *', "", 'W/"a"', "\xff"])
def test_a_stale_weak_or_unparseable_if_match_is_a_412(ask, header):
    response = ask("PUT", {"If-Match": header})
    assert (response.status_code, response.ran) == (412, False)


def test_a_tag_with_a_comma_is_one_tag(ask):
    assert ask("PUT", {"If-Match": '"z" , "x,y"'}, tag="x,y").status_code == 200
    assert ask("PUT", {"If-Match": '"x,y"'}, tag="x").status_code == 412


def test_replayed_validators_give_a_304_with_the_200s_headers(ask):
    extra = {"Expires": SAME, "Content-Location": "/here"}
    rules = {"cache_control": "max-age=60", "vary": ["Accept"], "headers": returning(extra)}
    full = ask(**rules)
    assert (full.headers["ETag"], full.headers["Last-Modified"]) == ('"a"', SAME)
    for replay in {"If-None-Match": '"a"'}, {"If-Modified-Since": SAME}:
        response = ask("GET", replay, **rules)
        assert (response.status_code, response.data, response.content_type) == (304, b"", None)
        for name in "ETag", "Cache-Control", "Vary", *extra:
            assert response.headers[name] == full.headers[name]


def test_head_has_the_validators_of_get(ask):
    assert ask("HEAD").headers["ETag"] == '"a"'


def test_a_successful_put_and_an_error_get_no_validators(ask):
    assert "ETag" not in ask("PUT", {"If-Match": '"a"'}).headers
    assert "ETag" not in ask(view=lambda gc: Out(status=403)).headers
    assert ask("PUT", view=lambda gc: Out(headers=[("ETag", '"new"')])).headers["ETag"] == '"new"'


def test_a_missing_resource_reaches_the_views_404_and_can_be_created(ask):
    missing = {"tag": None, "modified": None}
    assert (
        ask("GET", {"If-Match": "*"}, view=lambda gc: Out(status=404), **missing).status_code == 404
    )
    assert ask("PUT", {"If-None-Match": "*"}, require=True, **missing).status_code == 200


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("GET", {}, 200),
        ("PUT", {}, 428),
        ("DELETE", {"If-Unmodified-Since": "never"}, 428),
        ("PUT", {"If-Modified-Since": SAME}, 428),
        ("PUT", {"If-None-Match": "garbage"}, 428),
        ("PUT", {"If-Unmodified-Since": SAME}, 200),
        ("PUT", {"If-Match": '"a"'}, 200),
    ],
)
def test_require(ask, method, headers, status):
    assert ask(method, headers, require=True).status_code == status


def test_safe_methods_make_no_store_call(make_site):
    site = make_site(store=(store := CountingStore(MemoryStore())))
    for method, calls in ("GET", []), ("OPTIONS", []), ("PUT", ["queue", "release"]):
        site.visit(method=method, decorate=site.package.etag(returning("a")))
        assert store.calls == calls


@pytest.mark.parametrize(
    ("lock", "same_path", "other_path"),
    [(True, 503, 200), ("name", 503, 503), (returning(7), 503, 503), (False, 200, 200)],
)
def test_writes_to_one_resource_take_turns(make_site, lock, same_path, other_path):
    site = make_site(lock_timeout=0)
    options = {"method": "PUT", "decorate": site.package.etag(returning("a"), lock=lock)}

    def rivals(gc):
        return [site.visit(path=path, **options).status_code for path in ("/a", "/b")]

    assert site.visit(rivals, path="/a", **options).value == [same_path, other_path]


def test_the_lock_ends_when_the_response_starts(make_site):
    site = make_site(lock_timeout=0)
    decorate = site.package.etag(returning("a"))
    view = decorate(site.native(lambda gc: Out(iter([b"slow"]))))
    body, _ = site.call(None, method="PUT", environ={"test.view": view})
    assert site.visit(method="PUT", decorate=decorate).status_code == 200
    body.close()


def test_stacked_shorthands_are_judged_together(site):
    def decorate(view):
        return site.package.etag(returning("a"))(
            site.package.last_modified(returning(MODIFIED))(view)
        )

    changed = {"If-None-Match": '"old"', "If-Modified-Since": SAME}
    assert site.visit(headers=changed, decorate=decorate).status_code == 200
    assert site.visit(method="PUT", headers={"If-Match": '"a"'}, decorate=decorate).ran


def test_bare_etag_hashes_the_body(site):
    def ask(body=b"one", status=200, **options):
        out = Out(body, status, [("Cache-Control", "max-age=5")])
        return site.visit(lambda gc: out, decorate=site.package.etag, **options)

    tag = ask().headers["ETag"]
    assert ask(method="HEAD").headers["ETag"] == tag != ask(b"two").headers["ETag"]
    cached = ask(headers={"If-None-Match": tag})
    assert (cached.status_code, cached.data, cached.headers["ETag"]) == (304, b"", tag)
    assert cached.headers["Cache-Control"] == "max-age=5"
    assert ask(headers={"If-Match": '"other"'}).status_code == 412
    for response in ask(iter([b"one"])), ask(status=404), ask(method="POST"):
        assert (response.data, response.headers.get("ETag")) == (b"one", None)


def test_validate_by_hand(site):
    def view(gc):
        return validate("a", MODIFIED)

    fresh, cached = site.visit(view), site.visit(view, headers={"If-None-Match": '"a"'})
    stale = site.visit(view, method="PUT", headers={"If-Match": '"old"'})
    assert (fresh.value, fresh.status_code, fresh.headers["ETag"]) == (True, 200, '"a"')
    assert (cached.value, cached.status_code, cached.data) == (False, 304, b"")
    assert (stale.value, stale.status_code) == (False, 412)


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("PUT", {"If-Match": '"a"'}, 200),
        ("PUT", {"If-Match": '"z"'}, 412),
        ("GET", {"If-None-Match": '"z"'}, 200),
        ("GET", {"If-None-Match": '"a"'}, 304),
        ("HEAD", {"If-None-Match": '"a"'}, 304),
        ("PUT", {"If-None-Match": '"z"'}, 200),
        ("PUT", {"If-None-Match": '"a"'}, 412),
        ("GET", {"If-Modified-Since": BEFORE}, 200),
        ("PUT", {"If-Modified-Since": SAME}, 304),
        ("PUT", {"If-Unmodified-Since": SAME}, 200),
        ("PUT", {"If-Unmodified-Since": BEFORE}, 304),
        ("PUT", {"If-Match": '"z"', "If-Unmodified-Since": SAME}, 200),
        ("PUT", {"If-Match": '"z"', "If-Unmodified-Since": BEFORE}, 412),
    ],
)
def test_project_zeros_table(site, ask, method, headers, status):
    with site.context() as gc:
        gc.config.validationMode = "zero"
    assert ask(method, headers).status_code == status
