from pathlib import Path

import shop_common

BASE_DIR = Path(__file__).parent
DEBUG = True
SECRET_KEY = "not secret: for this sample only"
ALLOWED_HOSTS = ["localhost", "127.0.0.1"]
ROOT_URLCONF = "django_shop.urls"

INSTALLED_APPS = ["zero_django"]  # Only for "manage.py zero" and the system checks.
MIDDLEWARE = [
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "zero_django.ZeroMiddleware",
]
SESSION_ENGINE = "zero_django.drop_in"
ZERO_LOGIN_KEYS = ["user_id"]  # With django.contrib.auth, there is no need for this.
ZERO_CONFIG = {"/config/framework": "Django"}
ZERO_RECORD_DEVICES = True

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [shop_common.FOLDER / "templates"],
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django_shop.views.session_for_templates",
            ]
        },
    }
]
