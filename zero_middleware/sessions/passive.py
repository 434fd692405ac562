"""Tells whether a request is one that does not keep its session alive."""

from ..http.visit import Visit

MARK = "zero_passive"


def is_passive(visit: Visit | None) -> bool:
    """The route is looked up, since middleware may use the session before the view runs."""
    if visit is None:
        return False
    view = visit.source.view()
    # Flask and Django name a view's class in one way, and Django REST framework in another.
    kind = getattr(view, "view_class", None) or getattr(view, "cls", None)
    method = (visit.source.fact("method") or "").lower()
    handler = getattr(kind, (getattr(view, "actions", None) or {}).get(method, method), None)
    return visit.passive or any(getattr(each, MARK, False) for each in (view, kind, handler))
