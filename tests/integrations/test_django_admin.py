"""The admin's page of who is logged in."""

import html
import io
import re

import pytest
from django.contrib.admin import AdminSite
from django.contrib.admin.models import LogEntry
from django.contrib.auth.models import Group, Permission, User
from django.core.exceptions import ImproperlyConfigured
from django.core.management import call_command
from django.test import Client
from django.urls import path

import zero_django
from zero_django import admin
from zero_django.admin import LiveSessionAdmin
from zero_django.models import LiveSession

pytestmark = pytest.mark.django_db

PAGE = "/site-admin/zero_django/livesession/"


@pytest.fixture(autouse=True, params=["zero_django.drop_in", "zero_django.sessions"])
def _engine(request, settings):
    settings.SESSION_ENGINE = request.param
    settings.ZERO_RECORD_DEVICES = True


def log_in(name, browser="", **fields):
    user = User.objects.filter(username=name).first()
    user = user or User.objects.create_user(name, password="p", is_staff=True, **fields)
    client = Client(headers={"User-Agent": browser})
    assert client.post("/site-admin/login/", {"username": name, "password": "p"}).status_code == 302
    client.user = user
    return client


@pytest.fixture
def boss():
    return log_in("boss", is_superuser=True)


def is_logged_in(client):
    return client.get("/site-admin/").status_code == 200


def names(answer):
    return re.findall(r'rowgroup" colspan="4">\s*<bdi>(.*?)</bdi>', answer.text)


def ids_of(client):
    with zero_django.context() as gc:
        return [session.id for session in gc.sessions.list(client.user)]


def follow(client, query=""):
    """Each page, by its link to the next."""
    answers = [client.get(PAGE + query)]
    while link := re.search(r'rel="next" href="(.*?)"', answers[-1].text):
        answers.append(client.get(PAGE + html.unescape(link[1])))
    return answers


@pytest.mark.parametrize("use_tz", [True, False])
def test_the_index_links_to_a_page_with_each_sessions_device_and_times(settings, clock, use_tz):
    settings.USE_TZ = use_tz
    settings.ZERO_CLOCK, settings.ZERO_IDLE_TIMEOUT, settings.TIME_ZONE = clock, 1800, "Asia/Tokyo"
    clock.now = 1_893_456_000  # The start of 2030, in UTC.
    clerk = log_in("clerk", "Firefox/133.0")
    clock.advance(600)
    assert is_logged_in(clerk)
    clock.advance(60)
    boss = log_in("boss", is_superuser=True)
    assert f'href="{PAGE}"' in boss.get("/site-admin/").text
    answer = boss.get(PAGE)
    assert names(answer) == ["boss", "clerk"]
    assert "no-store" in answer.headers["Cache-Control"]
    own, row = answer.text.split('class="device"')[1:]
    assert ("This session" in own, "This session" in row) == (True, False)
    assert re.findall("<bdi>(.*?)</bdi>", row) == ["Firefox/133.0", "127.0.0.1"]
    times = re.findall(r'data-label="[^"]*">Jan. 1, 2030, (.*?)<', row)
    assert times == ["9 a.m.", "9:10 a.m.", "9:40 a.m."]


def test_it_shows_no_cookie_or_value_and_text_stays_text(boss):
    clerk = log_in("<b>clerk", '"><script>alert(1)</script>')
    session = clerk.session
    session["note"] = "a stored value"
    session.save()
    for query in {}, {"q": '"><b>'}, {"user": '"><b>'}, {"user": clerk.user.pk}:
        page = boss.get(PAGE, query).text
        secrets = [each.cookies["sessionid"].value for each in (boss, clerk)]
        assert not any(each in page for each in (*secrets, "a stored value", "<b>", "<script>al"))
    assert "&quot;&gt;&lt;script&gt;alert(1)" in page
    page = boss.post(PAGE, {"user": clerk.user.pk, "revoke": "all"}, follow=True).text
    assert "Revoked 1 session of &lt;b&gt;clerk." in page


@pytest.mark.parametrize(
    ("permission", "sees", "revokes"),
    [(None, False, False), ("view", True, False), ("revoke", True, True)],
)
def test_others_need_a_permission(boss, permission, sees, revokes):
    clerk = log_in("clerk")
    clerk.user.groups.add(group := Group.objects.create(name="Support"))
    if permission:
        group.permissions.add(Permission.objects.get(codename=f"{permission}_livesession"))
    assert (PAGE in clerk.get("/site-admin/").text) == sees
    answer = clerk.get(PAGE)
    assert answer.status_code == (200 if sees else 403)
    assert ('name="revoke"' in answer.text) == revokes
    answer = clerk.post(PAGE, {"user": boss.user.pk, "revoke": "all"})
    assert answer.status_code == (302 if revokes else 403)
    assert is_logged_in(boss) != revokes


def test_revoking_needs_a_login_a_post_and_a_csrf_token(boss):
    form = {"user": boss.user.pk, "revoke": "all"}
    assert Client().post(PAGE, form).url.startswith("/site-admin/login/")
    assert boss.get(PAGE, form).status_code == 200
    strict = Client(enforce_csrf_checks=True)
    strict.cookies = boss.cookies
    assert strict.post(PAGE, form).status_code == 403
    assert is_logged_in(boss)


def test_revoking_one_session_and_then_all_is_logged(boss):
    first = log_in("clerk")
    (id,) = ids_of(first)
    clients, user = [first, log_in("clerk"), log_in("clerk"), boss], str(first.user.pk)
    assert boss.post(f"{PAGE}?q=cl", {"user": user, "revoke": id}).url == f"{PAGE}?q=cl"
    assert list(map(is_logged_in, clients)) == [False, True, True, True]
    assert "already ended" in boss.post(PAGE, {"user": user, "revoke": id}, follow=True).text
    assert names(boss.post(PAGE, {"user": user, "revoke": "all"}, follow=True)) == ["boss"]
    assert list(map(is_logged_in, clients)) == [False, False, False, True]
    log = LogEntry.objects.order_by("pk")
    assert [(each.user, each.object_id, each.change_message) for each in log] == [
        (boss.user, user, f"Revoked session {id} of clerk."),
        (boss.user, user, "Revoked 2 sessions of clerk."),
    ]
    assert "2 sessions of clerk" in boss.get("/site-admin/").text


def test_revoking_fires_an_event_for_each_session(boss):
    clerk, _, ended = log_in("clerk"), log_in("clerk"), []
    zero_django.on("sessionEnd")(lambda gc: ended.append((gc.event.session(), gc.event.reason())))
    ids = ids_of(clerk)
    for revoke in ids[0], "all":
        boss.post(PAGE, {"user": clerk.user.pk, "revoke": revoke})
    assert ended == [(id, "revoked") for id in ids]


def test_revoking_ones_own_session_leads_to_the_login(boss):
    answer = boss.post(PAGE, {"user": boss.user.pk, "revoke": ids_of(boss)[0]}, follow=True)
    assert answer.redirect_chain[-1][0].startswith("/site-admin/login/")
    assert LogEntry.objects.get().user == boss.user


def test_search_by_username_email_or_id_with_exact_matches_first(boss):
    log_in("joanna", email="jo@example.org")
    log_in("ann", email="a@example.com", id=4321)
    User.objects.create_user("annie")
    expected = {
        " ANN ": ["ann", "joanna"],
        "example.org": ["joanna"],
        "4321": ["ann"],
        "04321": ["ann"],
        "%": [],
        "9" * 30: [],
    }
    assert {text: names(boss.get(PAGE, {"q": text})) for text in expected} == expected


def test_a_deleted_users_sessions_can_be_found_and_revoked(boss):
    log_in("gone", id=4321).user.delete()
    assert "no user has this id" in boss.get(PAGE).text
    assert names(boss.get(PAGE, {"q": "4321"})) == ["4321"]
    assert names(boss.post(PAGE, {"user": "4321", "revoke": "all"}, follow=True)) == ["boss"]


def test_paging(boss, monkeypatch):
    for name in "users_per_page", "sessions_per_user", "sessions_per_page":
        monkeypatch.setattr(LiveSessionAdmin, name, 2)
    monkeypatch.setattr(admin, "_CANDIDATES", 3)
    clerks = [f"clerk{n}" for n in range(5)]
    for n in range(4):
        User.objects.create_user(f"clerk-away{n}")
    for name in [*clerks, *["clerk4"] * 4]:
        last = log_in(name)
    pages = [*map(names, follow(boss))]
    assert [*map(len, pages)] == [2, 2, 2]
    assert sorted(name for page in pages for name in page) == ["boss", *clerks]
    found = follow(boss, "?q=clerk")
    assert [name for page in found for name in names(page)] == clerks
    (link,) = re.findall(r'href="(.*?)">This user has more', "".join(each.text for each in found))
    ids = [re.findall(r'name="revoke" value="(\w{24})"', each.text) for each in follow(boss, link)]
    assert [*map(len, ids)] == [2, 2, 1]
    assert sorted(id for page in ids for id in page) == sorted(ids_of(last))


def test_bad_input_is_refused(boss):
    for query in {"q": "a\0"}, {"q": "a" * 1025}, {"q": "a", "skip": -1}, {"skip": "9" * 30}:
        assert boss.get(PAGE, query).status_code == 400
    for form in {}, {"user": boss.user.pk}, {"revoke": "all"}, {"user": "", "revoke": "all"}:
        assert boss.post(PAGE, form).status_code == 400
    assert is_logged_in(boss)


def test_each_tenant_sees_and_revokes_only_its_own(settings):
    tenant = ["one"]
    settings.ZERO_NAMESPACE = lambda request: tenant[0]
    clerk = log_in("clerk")
    tenant[0] = "two"
    boss = log_in("boss", is_superuser=True)
    assert names(boss.get(PAGE)) == names(boss.get(PAGE, {"q": "s"})) == ["boss"]
    boss.post(PAGE, {"user": clerk.user.pk, "revoke": "all"})
    tenant[0] = "one"
    assert is_logged_in(clerk)


def test_it_says_when_revoking_would_log_nobody_out(boss, settings):
    assert "logs nobody out" not in boss.get(PAGE).text
    settings.SESSION_ENGINE = "django.contrib.sessions.backends.db"
    answer = log_in("boss").get(PAGE)
    assert names(answer) == ["boss"]
    assert "logs nobody out" in answer.text


def test_without_our_middleware_the_error_names_it(settings):
    settings.MIDDLEWARE = settings.MIDDLEWARE[:-1]
    with pytest.raises(ImproperlyConfigured, match=r"add 'zero_django\.ZeroMiddleware'"):
        log_in("boss", is_superuser=True).get(PAGE)


def test_djangos_commands_want_no_table_or_migration():
    for options in [], ["--all"]:
        call_command("dumpdata", "zero_django", *options, stdout=(out := io.StringIO()))
        assert out.getvalue().strip() == "[]"
    call_command("makemigrations", "--check", stdout=(out := io.StringIO()))
    assert "No changes" in out.getvalue()


def test_the_page_can_be_put_on_another_admin_site(boss, settings):
    site = AdminSite(name="other")
    site.register(LiveSession, LiveSessionAdmin)
    settings.ROOT_URLCONF = (path("other/", site.urls),)
    assert "/other/zero_django/livesession/" in boss.get("/other/").text
    assert names(boss.get("/other/zero_django/livesession/")) == ["boss"]
