"""All that a plugin for a framework needs. Provisional: it may change between releases."""

from ..cli import commands_for
from ..conditional.decorators import Arguments, Decorators
from ..conditional.guard import Guard, ViewFunction
from ..config.loading import VARIABLES
from ..config.settings import KEYS, Settings
from ..context.current import ENVIRON_KEY, active
from ..errors import UNAVAILABLE
from ..events.registration import registrar
from ..http.body import SharedBody
from ..http.headers import Headers, for_no_body, without
from ..http.replies import BODILESS, Reply, close_body, unavailable_reply
from ..http.source import Multi, Source, WerkzeugSource
from ..lifecycle.exchange import BareExchange, Exchange, exchange_of
from ..lifecycle.runtime import FIXED_KEYS, Runtime
from ..lifecycle.streams import AsyncStream, Stream
from ..sessions.cookie import Cookie
from ..sessions.lifetime import Term
from ..sessions.roster import Roster, RosterPage
from ..sessions.session import Session
from ..sessions.state import NEVER
from ..stores.urls import open_store, sqlite_path
from ..stores.wrapper import unwrapped
from ..threads import in_thread, is_on_event_loop, is_our_thread
from ..wsgi.exchange import WSGIExchange
from .asgi_source import ASGISource
from .encoding import SessionSerializer
from .finishing import finish, remove_cookie_if_empty
from .framework_session import FrameworkSession
from .lifetimes import time_left, warn_if_short
from .logins import following_login
from .page import Page, Reads
from .preloading import PreloadedSession, PreloadingExchange
from .previous import OldEngine, OldSession, use_previous
from .renewals import Renewals
from .rules import DROP_IN_DEFAULTS, DropInRules, FrameworkRules
from .session_dict import SessionDict

__all__ = [
    "BODILESS",
    "DROP_IN_DEFAULTS",
    "ENVIRON_KEY",
    "FIXED_KEYS",
    "KEYS",
    "NEVER",
    "UNAVAILABLE",
    "VARIABLES",
    "ASGISource",
    "Arguments",
    "AsyncStream",
    "BareExchange",
    "Cookie",
    "Decorators",
    "DropInRules",
    "Exchange",
    "FrameworkRules",
    "FrameworkSession",
    "Guard",
    "Headers",
    "Multi",
    "OldEngine",
    "OldSession",
    "Page",
    "PreloadedSession",
    "PreloadingExchange",
    "Reads",
    "Renewals",
    "Reply",
    "Roster",
    "RosterPage",
    "Runtime",
    "Session",
    "SessionDict",
    "SessionSerializer",
    "Settings",
    "SharedBody",
    "Source",
    "Stream",
    "Term",
    "ViewFunction",
    "WSGIExchange",
    "WerkzeugSource",
    "active",
    "close_body",
    "commands_for",
    "exchange_of",
    "finish",
    "following_login",
    "for_no_body",
    "in_thread",
    "is_on_event_loop",
    "is_our_thread",
    "open_store",
    "registrar",
    "remove_cookie_if_empty",
    "sqlite_path",
    "time_left",
    "unavailable_reply",
    "unwrapped",
    "use_previous",
    "warn_if_short",
    "without",
]
