"""The marks that ``passive``, ``in_turn`` and ``no_turn`` leave on a view."""

from ..http.visit import Visit

PASSIVE, IN_TURN, NO_TURN = "zero_passive", "zero_in_turn", "zero_no_turn"

#: The marks that any view of this process has. The others need not be looked for.
in_use: set[str] = set()


def is_marked(visit: Visit | None, mark: str) -> bool:
    """The route is looked up, since middleware may use the session before the view runs."""
    if visit is None:
        return False
    if mark in visit.marks or mark not in in_use:
        return mark in visit.marks
    view = visit.source.view()
    # Flask and Django name a view's class in one way, and Django REST framework in another.
    kind = getattr(view, "view_class", None) or getattr(view, "cls", None)
    method = (visit.source.fact("method") or "").lower()
    handler = getattr(kind, (getattr(view, "actions", None) or {}).get(method, method), None)
    return any(getattr(each, mark, False) for each in (view, kind, handler))
