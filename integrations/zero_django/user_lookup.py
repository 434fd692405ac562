"""Finds Django's users for the admin's page of sessions, which knows them by their ids as text."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from django.contrib.auth import get_user_model
from django.core.exceptions import ValidationError
from django.db.models import Case, Q, When


def users_by_id(ids: Iterable[str]) -> dict[str, Any]:
    """Those that exist. A user may be deleted, or belong to another app that shares the store."""
    keys = [key for id in ids if (key := _primary_key(id)) is not None]
    return {str(user.pk): user for user in get_user_model()._default_manager.filter(pk__in=keys)}


def search(text: str, skip: int, count: int) -> list[str]:
    """Ids to look for sessions under: the text, then users whose name or email is it or has it."""
    model = get_user_model()
    names = model.USERNAME_FIELD, model.get_email_field_name()
    fields = [
        each.name for each in model._meta.fields if each.name in names and not each.is_relation
    ]
    key = _primary_key(text)
    exact = partial = Q(pk__in=[] if key is None else [key])
    for field in fields:
        exact |= Q(**{f"{field}__iexact": text})
        partial |= Q(**{f"{field}__icontains": text})
    users = model._default_manager.filter(partial)
    if key is not None and str(key) == text:
        users = users.exclude(pk=key)
    keys = users.order_by(Case(When(exact, then=0), default=1), "pk").values_list("pk", flat=True)
    if skip:
        return [*map(str, keys[skip - 1 : skip - 1 + count])]
    return [text, *map(str, keys[: count - 1])]


def _primary_key(text: str) -> Any:
    """None if no user could have this id."""
    field: Any = get_user_model()._meta.pk
    while field.is_relation:  # A user model that inherits from another has that one's key.
        field = field.target_field
    with suppress(ValidationError):
        field.run_validators(key := field.to_python(text))
        return key
    return None
