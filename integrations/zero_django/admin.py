"""The admin's page of who is logged in. It reads the store, and revokes through ``gc.sessions``."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.contrib.admin.models import DELETION, LogEntry
from django.contrib.admin.options import get_content_type_for_model
from django.core.exceptions import BadRequest, ImproperlyConfigured, PermissionDenied
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.template.defaultfilters import pluralize
from django.template.response import TemplateResponse
from django.urls import URLPattern, path

from zero_middleware import GlobalContext
from zero_middleware.adapter import Roster, RosterPage, exchange_of

from .models import LiveSession
from .project import engine_mode, get_runtime
from .user_lookup import search, users_by_id

#: How many of the users that match a search one page looks at, to find some who are logged in.
_CANDIDATES = 2000


class _Query(forms.Form):
    q = forms.CharField(required=False, max_length=1024)
    #: Where a page of a search starts, and where any other does.
    skip = forms.IntegerField(required=False, min_value=0, max_value=2**31)
    start = forms.CharField(required=False, max_length=1024)
    user = forms.CharField(required=False, max_length=1024, strip=False)


class _Revocation(forms.Form):
    user = forms.CharField(max_length=1024, strip=False)
    #: A session's id, or "all".
    revoke = forms.CharField(max_length=24)


@admin.register(LiveSession)
class LiveSessionAdmin(admin.ModelAdmin):  # type: ignore[type-arg]
    users_per_page = 50
    #: How many sessions of each user a list of users shows, and how many a page of one user has.
    sessions_per_user = 5
    sessions_per_page = 100

    def get_urls(self) -> list[URLPattern]:
        view = self.admin_site.admin_view(self.changelist_view)
        return [path("", view, name="zero_django_livesession_changelist")]

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return _may("view", request) or _may("revoke", request)

    def get_model_perms(self, request: HttpRequest) -> dict[str, bool]:
        view = self.has_view_permission(request)
        return {"add": False, "change": False, "delete": False, "view": view}

    def changelist_view(
        self, request: HttpRequest, extra_context: dict[str, Any] | None = None
    ) -> HttpResponse:
        if request.method == "POST":
            return self._revoke(request)
        if not self.has_view_permission(request):
            raise PermissionDenied
        query = _cleaned(_Query(request.GET))
        page, only = self._page(request, query), query["user"]
        users = users_by_id([only, *(entry.user for entry in page.entries)])
        context = {
            **self.admin_site.each_context(request),
            "title": f"Sessions of {_name(only, users)}" if only else "Who is logged in",
            "opts": self.opts,
            "query": query,
            "entries": [(entry, users.get(entry.user)) for entry in page.entries],
            "more": page.more,
            "can_revoke": _may("revoke", request),
            "holds_logins": engine_mode() is not None,
            "records_devices": get_runtime().settings.record_devices,
            **(extra_context or {}),
        }
        request.current_app = self.admin_site.name
        return TemplateResponse(request, "admin/zero_django/sessions.html", context)

    def _page(self, request: HttpRequest, query: dict[str, Any]) -> RosterPage:
        each = self.sessions_per_page if query["user"] else self.sessions_per_user
        roster = Roster(exchange_of(_gc(request)).session(), users=self.users_per_page, each=each)
        if query["user"]:
            entry = roster.of_user(query["user"], query["start"])
            return RosterPage([entry], entry.more) if entry else RosterPage([], None)
        if query["q"]:
            skip = query["skip"] or 0
            candidates = search(query["q"], skip, _CANDIDATES + 1)
            entries, looked_at = roster.among(candidates[:_CANDIDATES])
            return RosterPage(entries, str(skip + looked_at) if candidates[looked_at:] else None)
        entries, more = roster.everyone(query["start"])
        entries.sort(key=lambda entry: entry.sessions[0].last_used, reverse=True)
        return RosterPage(entries, more)

    def _revoke(self, request: HttpRequest) -> HttpResponse:
        if not _may("revoke", request):
            raise PermissionDenied
        form = _cleaned(_Revocation(request.POST))
        user, sessions = form["user"], _gc(request).sessions
        name = _name(user, users_by_id([user]))
        if form["revoke"] == "all":
            count = sessions.revoke_all(user)
            self._report(request, user, f"{count} session{pluralize(count)} of {name}")
        elif sessions.revoke(form["revoke"], user):
            self._report(request, user, f"session {form['revoke']} of {name}")
        else:
            self.message_user(request, "That session had already ended.", messages.WARNING)
        return HttpResponseRedirect(request.get_full_path())

    def _report(self, request: HttpRequest, user: str, revoked: str) -> None:
        LogEntry.objects.create(
            user_id=request.user.pk,
            content_type=get_content_type_for_model(LiveSession),
            object_id=user,
            object_repr=revoked[:200],
            action_flag=DELETION,
            change_message=f"Revoked {revoked}.",
        )
        self.message_user(request, f"Revoked {revoked}.", messages.SUCCESS)


def _may(action: str, request: Any) -> bool:
    return bool(request.user.has_perm(f"zero_django.{action}_livesession"))


def _cleaned(form: forms.Form) -> dict[str, Any]:
    if not form.is_valid():
        raise BadRequest(f"The page of sessions cannot use this {' or '.join(form.errors)}.")
    return form.cleaned_data


def _gc(request: HttpRequest) -> GlobalContext:
    gc: GlobalContext | None = getattr(request, "gc", None)
    if gc is None:
        raise ImproperlyConfigured(
            "The page of sessions needs request.gc; add 'zero_django.ZeroMiddleware' to MIDDLEWARE."
        )
    return gc


def _name(id: str, users: dict[str, Any]) -> str:
    return str(users[id].get_username()) if id in users else f"user {id}"
