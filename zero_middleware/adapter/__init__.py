"""All that a plugin for a framework needs. Provisional: it may change between releases."""

from ..cli import commands_for
from ..conditional.decorators import Arguments, Decorators
from ..conditional.guard import Guard, ViewFunction
from ..config.settings import Settings
from ..context.current import ENVIRON_KEY, active
from ..errors import UNAVAILABLE
from ..events.registration import registrar
from ..http.body import SharedBody
from ..http.headers import Headers, for_no_body, without
from ..http.replies import BODILESS, Reply, close_body
from ..http.source import Multi, Source, WerkzeugSource
from ..lifecycle.exchange import BareExchange, Exchange, exchange_of
from ..lifecycle.runtime import Runtime
from ..lifecycle.streams import AsyncStream, Stream
from ..sessions.cookie import session_cookie
from ..sessions.life import Stage
from ..sessions.session import Session
from ..sessions.state import NEVER
from ..stores.urls import open_store, sqlite_path
from ..wsgi.exchange import WSGIExchange
from .mapping import SessionMapping

__all__ = [
    "BODILESS",
    "ENVIRON_KEY",
    "NEVER",
    "UNAVAILABLE",
    "Arguments",
    "AsyncStream",
    "BareExchange",
    "Decorators",
    "Exchange",
    "Guard",
    "Headers",
    "Multi",
    "Reply",
    "Runtime",
    "Session",
    "SessionMapping",
    "Settings",
    "SharedBody",
    "Source",
    "Stage",
    "Stream",
    "ViewFunction",
    "WSGIExchange",
    "WerkzeugSource",
    "active",
    "close_body",
    "commands_for",
    "exchange_of",
    "for_no_body",
    "open_store",
    "registrar",
    "session_cookie",
    "sqlite_path",
    "without",
]
