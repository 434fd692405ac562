"""A model with no table. The admin's index, its permissions and its log each need a model."""

from typing import Any

from django.db import models


class _NoRows(models.Manager[Any]):
    """Keeps ``dumpdata``, and other tools that go through every model, from seeking the table."""

    def get_queryset(self) -> "models.QuerySet[Any]":
        return super().get_queryset().none()


class LiveSession(models.Model):
    id: "models.CharField[str, str]" = models.CharField(primary_key=True, max_length=24)

    objects = _NoRows()

    class Meta:
        managed = False
        base_manager_name = "objects"
        default_permissions = ("view",)
        permissions = (("revoke_livesession", "Can revoke live session"),)
