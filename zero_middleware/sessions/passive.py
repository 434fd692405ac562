"""Tells whether a request is one that does not keep its session alive."""

from ..http.visit import Visit

MARK = "zero_passive"


def is_passive(visit: Visit | None) -> bool:
    """The route is looked up, since middleware may use the session before the view runs."""
    if visit is None:
        return False
    view = visit.source.view()
    marked = getattr(view, MARK, False) or getattr(getattr(view, "view_class", None), MARK, False)
    return visit.passive or marked
