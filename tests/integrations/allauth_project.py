"""A project with allauth, in a process of its own. It prints what its browsers saw, as JSON.

The arguments are an entry for ``DATABASES``, as JSON, and the session engines to try.
"""

import json
import sys

import django
from django.conf import settings
from django.core.management import call_command
from django.http import JsonResponse
from django.test import Client, override_settings
from django.urls import include, path

PASSWORD = "a long password"
DB = "django.contrib.sessions.backends.db"
urlpatterns = []


def set_up(database):
    apps = [f"django.contrib.{each}" for each in ("auth", "contenttypes", "sessions", "messages")]
    apps += ["django.contrib.humanize", "allauth", "allauth.account", "allauth.usersessions"]
    settings.configure(
        SECRET_KEY="s",
        ALLOWED_HOSTS=["*"],
        ROOT_URLCONF=__name__,
        DATABASES={"default": database},
        INSTALLED_APPS=[*apps, "zero_django"],
        MIDDLEWARE=[
            "django.contrib.sessions.middleware.SessionMiddleware",
            "django.contrib.auth.middleware.AuthenticationMiddleware",
            "django.contrib.messages.middleware.MessageMiddleware",
            "allauth.account.middleware.AccountMiddleware",
            "allauth.usersessions.middleware.UserSessionsMiddleware",
        ],
        TEMPLATES=[
            {
                "BACKEND": "django.template.backends.django.DjangoTemplates",
                "APP_DIRS": True,
                "OPTIONS": {"context_processors": ["django.template.context_processors.request"]},
            }
        ],
        PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
        ACCOUNT_RATE_LIMITS=False,
        USERSESSIONS_TRACK_ACTIVITY=True,
        ZERO_STORE="postgresql://{USER}:{PASSWORD}@{HOST}:{PORT}/{NAME}".format(**database),
    )
    django.setup()
    call_command("migrate", verbosity=0)
    urlpatterns.extend([path("accounts/", include("allauth.urls")), path("me", me)])


def me(request):
    from allauth.usersessions.models import UserSession

    user = request.user
    listed = UserSession.objects.purge_and_list(user) if user.is_authenticated else []
    sessions = sorted([each.user_agent, each.is_current()] for each in listed)
    return JsonResponse({"in": user.is_authenticated, "sessions": sessions})


def on(engine, **more):
    ours = [] if engine == DB else ["zero_django.ZeroMiddleware"]
    return override_settings(SESSION_ENGINE=engine, MIDDLEWARE=settings.MIDDLEWARE + ours, **more)


def new_user():
    from django.contrib.auth.models import User

    return User.objects.create_user(f"user{User.objects.count()}", password=PASSWORD).username


def log_in(name, browser, **form):
    client = Client(headers={"User-Agent": browser})
    answer = client.post("/accounts/login/", {"login": name, "password": PASSWORD, **form})
    assert answer.status_code == 302
    return client


def seen(*clients):
    return [client.get("/me").json() for client in clients]


def remember_me(engine):
    with on(engine):
        clients = log_in(new_user(), "a", remember="on"), log_in(new_user(), "b")
        return [[c.cookies["sessionid"]["max-age"], c.session.get_expiry_age()] for c in clients]


def after(engine, url, form):
    """What a laptop and a phone see, once the laptop has posted a form."""
    with on(engine):
        name = new_user()
        laptop, phone = log_in(name, "laptop"), log_in(name, "phone")
        page = laptop.get("/accounts/sessions/")
        assert b"phone" in page.content
        if url:
            assert laptop.post(f"/accounts/{url}/", form).status_code == 302
        return seen(laptop, phone)


def after_a_switch(engine):
    """The phone is signed out before it has come back."""
    with on(DB):
        name = new_user()
        old = log_in(name, "laptop"), log_in(name, "phone")
    with on(engine, ZERO_PREVIOUS_SESSIONS=DB if engine != DB else False):
        laptop, phone = (Client(**each.defaults) for each in old)
        laptop.cookies, phone.cookies = (each.cookies for each in old)
        before = seen(laptop, laptop)
        laptop.post("/accounts/sessions/")
        return before + seen(laptop, phone)


def observe(engine):
    change = {"oldpassword": PASSWORD, "password1": "another one", "password2": "another one"}
    return {
        "remember me": remember_me(engine),
        "listing": after(engine, None, {}),
        "ending the others": after(engine, "sessions", {}),
        "logout": after(engine, "logout", {}),
        "new password": after(engine, "password/change", change),
        "switch": after_a_switch(engine),
    }


if __name__ == "__main__":
    set_up(json.loads(sys.argv[1]))
    print(json.dumps([observe(engine) for engine in sys.argv[2:]]))
