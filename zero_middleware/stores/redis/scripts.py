"""The Lua that runs in Redis. Each file starts by describing its keys."""

import hashlib
from importlib.resources import files

from ..base import PEEK_BYTES, PEEK_RECORDS


class Script:
    def __init__(self, source: bytes) -> None:
        self.source = source
        self.sha = hashlib.sha1(source, usedforsecurity=False).hexdigest().encode()


def _file(name: str, **constants: int) -> Script:
    source = files(__package__).joinpath(f"{name}.lua").read_text("utf-8")
    for constant, value in constants.items():
        source = source.replace(constant, str(value))
    return Script(source.encode())


PEEK = _file("peek", PEEK_RECORDS=PEEK_RECORDS, PEEK_BYTES=PEEK_BYTES)
RECORDS, COMMIT, LOCKS = map(_file, ["records", "commit", "locks"])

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
