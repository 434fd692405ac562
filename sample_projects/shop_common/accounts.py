"""Signing in by name, and what the page of a user's devices shows."""

from datetime import UTC, datetime

BAD_NAME = "Enter a name of 1 to 40 characters."

#: The first match wins: Edge also claims to be Chrome, and Chrome to be Safari.
BROWSERS = {"Edg": "Edge", "Firefox/": "Firefox", "Chrome/": "Chrome", "Safari/": "Safari"}
SYSTEMS = ["iPhone", "iPad", "Android", "Windows", "Mac", "Linux"]


def sign_in(session, name):
    """Returns False if the name is not usable. A real shop would check a password here."""
    name = " ".join(name.split())
    if not (0 < len(name) <= 40):
        return False
    # The drop-in takes this key for a login: the session keeps its cart, and gets a new id.
    session["user_id"] = f"customer {name}"
    session["name"] = name
    return True


def devices(gc):
    """The user's sessions: this one, then the most recently used. A guest has none."""
    sessions = sorted(gc.sessions.list(), key=lambda s: (s.current, s.last_used), reverse=True)
    now = datetime.now(UTC)
    return [
        {
            "session": session,
            "browser": browser_name(session.user_agent or ""),
            "used": "Now" if session.current else ago(now - session.last_used),
            "ends": f"In {span(session.expires - now)}",
        }
        for session in sessions
    ]


def browser_name(user_agent):
    browser = next((BROWSERS[mark] for mark in BROWSERS if mark in user_agent), "Unknown browser")
    system = next((name for name in SYSTEMS if name in user_agent), None)
    return f"{browser} on {system}" if system else browser


def span(delta):
    """A length of time in words, in the largest unit that it holds twice."""
    for unit, seconds in ("days", 86400), ("hours", 3600), ("minutes", 60):
        if (count := delta.total_seconds() / seconds) >= 2:
            return f"{round(count)} {unit}"
    return "a moment"


def ago(delta):
    return f"{span(delta)} ago".capitalize()
