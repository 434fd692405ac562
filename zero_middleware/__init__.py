"""Request data, sessions, shared state and configuration behind one URI-addressed API."""

from .conditional.validation import compute_etag, http_date, set_etag, validate
from .context import GlobalContext
from .context.current import (
    current_gc,
    get_gc,
    zcontains,
    zdelete,
    zdump,
    zget,
    zlist,
    zlist_all,
    zpost,
    zput,
    zputs,
)
from .context.marks import in_turn, no_turn, passive
from .errors import (
    ConfigError,
    InvalidOperation,
    InvalidURI,
    LimitExceeded,
    LockLost,
    LockTimeout,
    StoreError,
    UnknownZone,
    UnsupportedDataType,
    ZeroError,
)
from .sessions.accounts import SessionInfo
from .uri import quote
from .wsgi import ZeroMiddleware
from .wsgi.decorators import conditional, etag, last_modified

__all__ = [
    "ConfigError",
    "GlobalContext",
    "InvalidOperation",
    "InvalidURI",
    "LimitExceeded",
    "LockLost",
    "LockTimeout",
    "SessionInfo",
    "StoreError",
    "UnknownZone",
    "UnsupportedDataType",
    "ZeroError",
    "ZeroMiddleware",
    "compute_etag",
    "conditional",
    "current_gc",
    "etag",
    "get_gc",
    "http_date",
    "in_turn",
    "last_modified",
    "no_turn",
    "passive",
    "quote",
    "set_etag",
    "validate",
    "zcontains",
    "zdelete",
    "zdump",
    "zget",
    "zlist",
    "zlist_all",
    "zpost",
    "zput",
    "zputs",
]
