"""The signed cookie of Starlette's own middleware, for ``previous_sessions``."""

import json
from base64 import b64decode, b64encode
from typing import Any

from itsdangerous import BadData, TimestampSigner

from zero_middleware.adapter import OldEngine, OldSession, Term

from .rules import StarletteRules


class SignedCookie(OldEngine):
    is_signed = True

    def __init__(self, rules: StarletteRules, secret_key: str) -> None:
        super().__init__(rules)
        self._rules = rules
        self._signer = TimestampSigner(secret_key)

    def cookie_name(self) -> str:
        return self._rules.options.session_cookie

    def identity(self, cookie: str) -> str | None:
        """Without the signature, which has several spellings."""
        is_valid = cookie.isascii() and self._signer.validate(cookie)
        return cookie.rpartition(".")[0] if is_valid else None

    def read(self, cookie: str) -> OldSession | None:
        try:
            payload, signed = self._signer.unsign(cookie, return_timestamp=True)
            data = json.loads(b64decode(payload))
        except (BadData, ValueError):  # The same key may have signed something else.
            return None
        if not isinstance(data, dict):
            return None
        term, max_age = self._rules.first_term(), self._rules.options.max_age
        if max_age is not None:
            left = signed.timestamp() + max_age - self._rules.runtime.settings.clock()
            term = Term(min(left, term.seconds), term.persistent)
        return OldSession(data, term, signed.timestamp())

    def write(self, cookie: str, data: dict[Any, Any], term: Term) -> str:
        return self._signer.sign(b64encode(json.dumps(data).encode())).decode()
