"""The Lua that runs in Redis. Each file starts by describing its keys."""

import hashlib
import math
from importlib.resources import files
from typing import Any

import msgpack

from ..base import PEEK_BYTES, PEEK_RECORDS


class Script:
    def __init__(self, source: bytes, *, writes: bool = False) -> None:
        #: Whether a read-only server would refuse it.
        self.writes = writes
        self.source = source
        #: The two ways to start the command that runs it.
        self.by_hash = b"EVALSHA", hashlib.sha1(source, usedforsecurity=False).hexdigest().encode()
        self.in_full = b"EVAL", source


def pack(request: tuple[Any, ...]) -> bytes:
    packed: bytes = msgpack.packb(request, use_bin_type=False)  # Redis's Lua has no binary type.
    return packed


def milliseconds(seconds: float) -> int:
    """As an expiry, which Redis requires to be whole and above 0."""
    return math.ceil(seconds * 1000) if seconds > 0 else 1


_CONSTANTS = {
    "PEEK_RECORDS": PEEK_RECORDS,
    "PEEK_BYTES": PEEK_BYTES,
    # A waiter who has not asked for the turn in this long is passed over.
    "PLACE_MS": 600,
    # A repeated commit is recognised for this long. No client goes on retrying so long.
    "RECEIPT_MS": 300_000,
}


def _file(name: str) -> bytes:
    source = files(__package__).joinpath(f"{name}.lua").read_text("utf-8")
    for constant, value in _CONSTANTS.items():
        source = source.replace(constant, str(value))
    return source.encode()


_TURNS = _file("turns")
PEEK = Script(_file("peek"))
RECORDS = Script(_file("records"))
COMMIT = Script(_TURNS + _file("commit"), writes=True)
LOCKS = Script(_file("locks"), writes=True)

#: The key is the turn. The arguments are the holder and, to take it, its length in milliseconds.
TAKE_TURN = Script(_TURNS + b"return take_turn(KEYS[1], ARGV[1], ARGV[2])")
END_TURN = Script(_TURNS + b"end_turn(KEYS[1], ARGV[1])")
#: The key and arguments of ``PEEK``, followed by those of ``TAKE_TURN``.
PEEK_IN_TURN = Script(
    _TURNS
    + b"""
local ahead = take_turn(KEYS[2], ARGV[2], ARGV[3])
if ahead > 0 then return ahead end
"""
    + PEEK.source
)

#: The store's format, which is marked if it has none. A full Redis or a replica gives nothing then.
FORMAT = Script(b"""
if not redis.call('GET', KEYS[1]) then redis.pcall('SET', KEYS[1], ARGV[1]) end
return redis.call('GET', KEYS[1])
""")

#: A write that leaves nothing behind. The DEL lets it through on a full Redis.
MARK = Script(b"redis.call('DEL', KEYS[1]) return redis.call('SET', KEYS[1], '', 'PX', 1)")

#: Those of the commands in ARGV, each with its arguments, that this user may not run.
#: Redis 6 cannot tell, and no Redis can for a command that it lacks.
DENIED = Script(b"""
local denied = {}
for _, command in ipairs(cmsgpack.unpack(ARGV[1])) do
  local known, allowed = pcall(function() return redis.acl_check_cmd(unpack(command)) end)
  if known and not allowed then denied[#denied + 1] = command[1] end
end
return denied
""")
