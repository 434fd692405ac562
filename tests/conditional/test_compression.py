"""Tags and lengths behind something that compresses."""

import gzip

import pytest
from django.core.handlers.wsgi import WSGIHandler
from django.test import override_settings
from flask_compress import Compress

from zero_middleware import validate
from zero_middleware.handlers import FileServer

from ..support.sites import DjangoSite, FlaskSite, Out

GZIP = {"Accept-Encoding": "gzip"}
TEXT = b"p { color: red }\n" * 300


def ask(site, method, header, tag, **options):
    decorate = site.package.conditional(etag=lambda *args: "v1", **options)
    return site.visit(decorate=decorate, method=method, headers={header: tag})


@pytest.mark.parametrize("suffix", [":gzip", ":br", ":zstd", ":deflate", "-gzip", "-br", "-zstd"])
def test_a_compressors_suffix_is_recognised(site, suffix):
    assert ask(site, "PUT", "If-Match", f'"v1{suffix}"').status_code == 200
    assert ask(site, "PUT", "If-Match", f'"v0{suffix}"').status_code == 412
    cached = ask(site, "GET", "If-None-Match", f'"v0", "v1{suffix}"')
    assert (cached.status_code, cached.ran, cached.headers["ETag"]) == (304, False, f'"v1{suffix}"')


@pytest.mark.parametrize("tag", ['"v1-draft"', '"v1gzip"', '"v1-gzip-gzip"'])
def test_no_other_suffix_is(site, tag):
    assert ask(site, "PUT", "If-Match", tag).status_code == 412


def test_a_weak_tag_writes_only_by_choice_and_the_log_says_so(site, caplog):
    assert ask(site, "PUT", "If-Match", 'W/"v1"', accept_weak=True).status_code == 200
    assert ask(site, "PUT", "If-Match", 'W/"v0"', accept_weak=True).status_code == 412
    assert ask(site, "PUT", "If-Match", 'W/"v0"').status_code == 412
    assert "accept_weak" not in caplog.text
    assert ask(site, "PUT", "If-Match", 'W/"v1"').status_code == 412
    assert "accept_weak=True" in caplog.text


@pytest.mark.parametrize("accept", [False, True])
def test_validate_takes_the_same_choice(site, accept):
    request = {"method": "PUT", "headers": {"If-Match": 'W/"v1"'}}
    assert site.visit(lambda gc: validate("v1", accept_weak=accept), **request).value is accept


def test_a_hashed_body_has_no_tag_or_freshness_on_its_412(site):
    decorate = site.package.etag(cache_control="public, max-age=60")
    response = site.visit(decorate=decorate, headers={"If-Match": '"x"'})
    assert response.status_code == 412
    assert not {"ETag", "Cache-Control"} & set(response.headers.keys())


@pytest.fixture(params=["Flask-Compress", "GZipMiddleware"])
def compressing(request):
    if request.param == "Flask-Compress":
        site = FlaskSite(store="memory://")
        site.app.config["COMPRESS_ALGORITHM_STREAMING"] = ["gzip"]
        Compress(site.app)
        yield site
        return
    site = DjangoSite(store="memory://")
    middleware = ["django.middleware.gzip.GZipMiddleware", "zero_django.ZeroMiddleware"]
    with override_settings(MIDDLEWARE=middleware):
        site.app = WSGIHandler()
        site.on = site.zero.on
        yield site


def test_a_client_writes_with_the_tag_that_it_was_given(compressing):
    decorate = compressing.package.etag(lambda *args: "v1", accept_weak=True)
    tag = compressing.visit(lambda gc: Out(TEXT), decorate=decorate, headers=GZIP).headers["ETag"]
    assert tag != '"v1"'
    written = compressing.visit(decorate=decorate, method="PUT", headers={"If-Match": tag})
    assert written.status_code == 200


def test_a_served_file_arrives_whole(compressing, tmp_path):
    (tmp_path / "site.css").write_bytes(TEXT)
    compressing.on("resolveHandlers")(FileServer(tmp_path))
    response = compressing.visit(path="/site.css", headers=GZIP)
    assert (gzip.decompress(response.data), response.mimetype) == (TEXT, "text/css")
    assert response.content_length in (None, len(response.data))
    headers = {**GZIP, "If-None-Match": response.headers["ETag"]}
    assert compressing.visit(path="/site.css", headers=headers).status_code == 304


def test_a_length_in_the_context_gives_way_to_flask_compress():
    site = FlaskSite(store="memory://")
    Compress(site.app)
    response = site.visit(
        lambda gc: gc.zput("/request/headers/out/Content-Length", len(TEXT)) and Out(TEXT),
        headers=GZIP,
    )
    assert response.content_length == len(response.data) < len(TEXT)
