from pathlib import Path

import shop_common

BASE_DIR = Path(__file__).parent
DEBUG = True
SECRET_KEY = "not secret: for this sample only"
ALLOWED_HOSTS = ["localhost", "127.0.0.1"]
ROOT_URLCONF = "django_shop.urls"

INSTALLED_APPS = ["zero_django"]  # Only for "manage.py zero" and the system checks.
MIDDLEWARE = ["django.middleware.csrf.CsrfViewMiddleware"]
MIDDLEWARE += ["zero_django.ZeroMiddleware"]
ZERO_CONFIG = {"/config/framework": "Django"}
ZERO_RECORD_DEVICES = True

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [shop_common.FOLDER / "templates"],
        "OPTIONS": {"context_processors": ["django.template.context_processors.request"]},
    }
]
