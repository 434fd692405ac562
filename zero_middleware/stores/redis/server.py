"""What is asked of a whole server rather than of a bucket. Each takes one connection to it."""

import re
from collections.abc import Iterator

import msgpack
import redis

from ...errors import StoreError
from ..base import Finding
from . import scripts
from .link import Ask

_SYNC_MS = 1500
#: How many keys one SCAN goes through, while others wait, and how many ``scan_some`` does in all.
_SCAN_STEP, _MOST_SCANNED = 2000, 100_000
#: Before Redis 7.2, and without an append-only file, there is nothing to wait for.
_NO_WAITAOF = re.compile("unknown command|appendonly is disabled|unsupported|not supported")

#: What an ACL must allow, each with arguments that it can be tried with. ``k`` stands for a key.
COMMANDS = (
    "eval 0 0, evalsha 0 0, time, get k, set k 0, del k, unlink k, exists k, pttl k, pexpire k 0,"
    " hget k 0, hmget k 0, hgetall k, hkeys k, hlen k, hstrlen k 0, hexists k 0, hset k 0 0,"
    " hdel k 0, hincrby k 0 0, zadd k 0 0, zrem k 0, zcard k, zlexcount k - +, zrange k 0 0,"
    " zrangebylex k - +, zrangebyscore k 0 0"
)


def _info(ask: Ask, *section: str) -> dict[str, str]:
    reply = ask("INFO", *section)
    text = reply if isinstance(reply, str) else reply.decode(errors="replace")
    return dict(re.findall(r"(?m)^(\w+):(\S*)", text))


def _pattern(start: bytes) -> bytes:
    """Matches the keys of the buckets' hashes that begin with ``start``."""
    return re.sub(rb"[\\*?[\]]", rb"\\\g<0>", start) + b"*}"


def scan(start: bytes, ask: Ask) -> set[bytes]:
    """The keys of all the buckets' hashes that begin with ``start``."""
    found, cursor = set(), 0
    while True:
        cursor, keys = ask("SCAN", cursor, "MATCH", _pattern(start), "COUNT", _SCAN_STEP)
        found.update(keys)
        if not int(cursor):
            return found


def scan_some(start: bytes, cursor: int, count: int, ask: Ask) -> tuple[set[bytes], int]:
    """About ``count`` of those keys, and the cursor that goes on, which is 0 at the end.

    Redis goes through keys of every kind, so each step is sized by how rare a match has been.
    """
    found: set[bytes] = set()
    scanned, step = 0, count
    while True:
        cursor, keys = ask("SCAN", cursor, "MATCH", _pattern(start), "COUNT", min(step, _SCAN_STEP))
        found.update(keys)
        scanned += min(step, _SCAN_STEP)
        if not int(cursor) or len(found) >= count or scanned >= _MOST_SCANNED:
            return found, int(cursor)
        step = max((count - len(found)) * scanned // (len(found) + 2), 1)


def _copies(ask: Ask) -> tuple[int, bool]:
    """How many replicas there are, and whether there may be an append-only file."""
    info = _info(ask)
    return int(info.get("connected_slaves", 0)), info.get("aof_enabled") != "0"


def sync(marker: bytes, ask: Ask) -> None:
    replicas, has_file = _copies(ask)
    # Both waits cover the writes up to this connection's last, so it makes one.
    ask("EVAL", scripts.MARK.source, 1, marker)
    if replicas and ask("WAIT", replicas, _SYNC_MS) < replicas:
        raise StoreError("Redis has the write, but its replicas did not confirm in time")
    if has_file:
        _wait_for_the_file(ask)


def _wait_for_the_file(ask: Ask) -> None:
    try:
        flushed, _ = ask("WAITAOF", 1, 0, _SYNC_MS)
    except redis.ResponseError as error:
        if _NO_WAITAOF.search(str(error)):
            return
        raise
    if not flushed:
        raise StoreError("Redis has the write, but its disk did not confirm in time")


def permissions(key: bytes, ask: Ask) -> list[Finding]:
    """``key`` is one of the store's, and on this server."""
    try:
        needed, occasional = (_denied(key, ask, each) for each in (COMMANDS, _occasional(ask)))
    except redis.exceptions.NoPermissionError:
        pattern = key.partition(b"{")[0].decode()
        problem = "The Redis user may not run scripts on the store's keys."
        fix = f"Add +eval +evalsha ~{pattern}* to its ACL, or set prefix in the store's URL."
        return [Finding("error", problem, fix)]
    findings = []
    if needed:
        problem = "The Redis user may not run commands that the store needs."
        findings.append(Finding("error", problem, f"Add {needed} to its ACL."))
    if occasional:
        problem = "The Redis user may not run commands that #save or the tools need."
        findings.append(Finding("warning", problem, f"Add {occasional} to its ACL."))
    return findings


def _occasional(ask: Ask) -> str:
    """The commands that only ``#save`` and the tools need on this server."""
    try:
        replicas, has_file = _copies(ask)
    except redis.ResponseError:
        replicas, has_file = 1, True
    return "info, scan 0" + ", wait 0 0" * bool(replicas) + ", waitaof 0 0 0" * has_file


def _denied(key: bytes, ask: Ask, commands: str) -> str:
    tried = [[key if w == "k" else w for w in command.split()] for command in commands.split(",")]
    denied = ask("EVAL", scripts.DENIED.source, 1, key, msgpack.packb(tried, use_bin_type=False))
    return " ".join(f"+{name.decode()}" for name in denied)


def settings(ask: Ask) -> list[Finding]:
    """INFO has all of this, and hosted services allow it where they withhold CONFIG."""
    try:
        return list(_judge(_info(ask)))
    except redis.ResponseError:
        problem = "Redis refuses INFO, so its settings could not be checked."
        fix = "Allow INFO, or see that it has maxmemory-policy noeviction and appendonly yes."
        return [Finding("warning", problem, fix)]


def _judge(info: dict[str, str]) -> Iterator[Finding]:
    if info.get("role", "master") != "master":
        problem = "This Redis is a replica, so it refuses writes or forgets them."
        yield Finding("error", problem, "Name the primary, or use a redis+sentinel:// URL.")
    limit, policy = int(info.get("maxmemory", 0)), info.get("maxmemory_policy", "noeviction")
    if policy != "noeviction":
        when = "When memory is full" if limit else "Once maxmemory is set and reached"
        yield Finding(
            "error" if limit else "warning",
            f"Redis has maxmemory-policy {policy}. {when}, it drops sessions and locks.",
            "Set maxmemory-policy noeviction, and keep caches on another Redis.",
        )
    elif limit and (share := int(info.get("used_memory", 0)) / limit) > 0.9:
        yield Finding(
            "error" if share >= 1 else "warning",
            f"Redis has used {share:.0%} of maxmemory. Once full, it refuses new data.",
            "Raise maxmemory, or delete data.",
        )
    if info.get("aof_enabled") == "0":
        problem = "Redis has no append-only file, so a restart loses all since its last snapshot."
        yield Finding("warning", problem, "Set appendonly yes.")
