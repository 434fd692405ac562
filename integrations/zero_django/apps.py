"""The Django application."""

from django.apps import AppConfig


class ZeroConfig(AppConfig):
    name = "zero_django"
    verbose_name = "Sessions"
