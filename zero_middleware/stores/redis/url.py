"""Reading a Redis URL. Any part of a mistyped one may be a password, so errors quote no value."""

import codecs
import inspect
import math
import re
import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any
from urllib.parse import parse_qsl, unquote

import redis

from ...errors import ConfigError

_URL = re.compile(r"(?P<scheme>[^:]*)://(?P<server>[^/?#]*)([^?#]*)\??([^#]*)(#.*)?", re.DOTALL)
_SCHEME = re.compile(r"unix|(?:redis|valkey)(s?)(?:\+(sentinel|cluster))?")
_HOST = re.compile(r"(?:\[([\w:.%]+)\]|((?:[\w%-]{1,63}\.)*[\w%-]{0,63}))(?::(.*))?", re.DOTALL)
_ENCODE = (
    "percent-encode the password in the Redis URL: / as %2F, # as %23, ? as %3F, @ as %40 and"
    " & as %26"
)

#: How to read an option's text, and what it must be.
_Reader = tuple[Callable[[str], Any], str]


@dataclass(repr=False)
class Address:
    """Where Redis is, and how to connect."""

    #: "sentinel", "cluster", or None for one server.
    kind: str | None
    connection_class: Any
    hosts: list[tuple[str, int]]
    #: For ``connection_class``.
    options: dict[str, Any]
    max_connections: int
    #: How long to wait for one of those connections.
    timeout: float
    prefix: str | None
    #: What the sentinels call the primary, and the options for reaching them.
    service: str
    sentinel_options: dict[str, Any]

    def __repr__(self) -> str:
        where = ",".join(f"{host}:{port}" for host, port in self.hosts) or self.options["path"]
        words = self.kind, where, self.service, f"db={self.options.get('db', 0)}"
        return " ".join(filter(None, words))


def _whole(text: str) -> int:
    if (number := int(text)) < 0:
        raise ValueError
    return number


def _seconds(text: str) -> float:
    if not 0 < (number := float(text)) < math.inf:
        raise ValueError
    return number


def _one_of(choices: dict[str, Any]) -> _Reader:
    return lambda text: choices[text.lower()], f"one of {', '.join(choices)}"


_WHOLE: _Reader = _whole, "a whole number"
_SECONDS: _Reader = _seconds, "a number of seconds, above 0"
_TEXT: _Reader = str, "text"
_THEIRS: dict[str, Any] = redis.connection.URL_QUERY_ARGUMENT_PARSERS
_FLAG = _one_of(
    dict.fromkeys(["true", "yes", "on", "t", "y", "1"], True)
    | dict.fromkeys(["false", "no", "off", "f", "n", "0"], False)
)
_OURS = {"max_connections": _WHOLE, "timeout": _SECONDS, "prefix": _TEXT}
_SENTINEL = {"sentinel_username": _TEXT, "sentinel_password": _TEXT}
_CONNECTION: dict[str, _Reader] = {
    **{name: (read, "as redis-py describes") for name, read in _THEIRS.items()},
    **dict.fromkeys(["db", "port", "health_check_interval", "socket_read_size"], _WHOLE),
    **dict.fromkeys(["socket_timeout", "socket_connect_timeout"], _SECONDS),
    **dict.fromkeys(["socket_keepalive", "retry_on_timeout", "ssl_check_hostname"], _FLAG),
    **dict.fromkeys(["username", "password", "host", "path", "client_name"], _TEXT),
    **dict.fromkeys(["lib_name", "lib_version", "encoding_errors"], _TEXT),
    **dict.fromkeys(["ssl_ca_certs", "ssl_ca_path", "ssl_ca_data", "ssl_ciphers"], _TEXT),
    **dict.fromkeys(["ssl_certfile", "ssl_keyfile", "ssl_password"], _TEXT),
    "ssl_cert_reqs": _one_of({word: word for word in ("required", "optional", "none")}),
    "ssl_min_version": (lambda text: ssl.TLSVersion(int(text)), "771 for TLS 1.2, or 772 for 1.3"),
    "encoding": (lambda text: codecs.lookup(text).name, "the name of an encoding"),
    "protocol": _one_of({"2": 2, "3": 3}),
    "decode_responses": (_one_of({"false": False, "0": False})[0], "false: records are bytes"),
}


def parse(url: str) -> Address:
    parts = _URL.fullmatch(url.strip())
    scheme = parts and _SCHEME.fullmatch(parts["scheme"].lower())
    if not parts or not scheme:
        raise _refusal(
            "a Redis URL starts with redis://, rediss:// (TLS) or unix://; valkey may stand for"
            " redis, and +sentinel or +cluster may follow, as in rediss+cluster://"
        )
    _, server, path, query, fragment = parts.groups("")
    (tls, kind), unix = scheme.groups(), scheme[0] == "unix"
    login, _, servers = server.rpartition("@")
    given = parse_qsl(query, keep_blank_values=True)
    if (
        "@" in fragment
        or re.search("[\ud800-\udfff]", url)  # Bytes that the environment could not decode.
        or ("@" in path and (not unix or ":" in servers or "@/" in path))
        or (fragment and given and given[-1][0].endswith("password"))
    ):
        raise _refusal(_ENCODE)

    connection_class: Any = redis.SSLConnection if tls else redis.Connection
    if unix:
        connection_class = redis.UnixDomainSocketConnection
    options = _options(given, connection_class, kind)
    username, _, password = login.partition(":")
    options |= {k: unquote(v) for k, v in (("username", username), ("password", password)) if v}

    hosts, service = [], ""
    if unix:
        if servers not in ("", "localhost") or not (path or "path" in options):
            raise _refusal("give the socket's full path, as in unix:///run/redis.sock?db=0")
        options["path"] = unquote(path) or options["path"]
    else:
        default = options.pop("host", "localhost"), options.pop("port", 6379)
        hosts = _hosts(servers, kind, ("localhost", 26379) if kind == "sentinel" else default)
        if kind == "sentinel":
            service, _, path = path.lstrip("/").partition("/")
            if not service:
                raise _refusal("name the primary, as in redis+sentinel://host:26379/mymaster/0")
        if database := unquote(path).strip("/"):
            if not re.fullmatch("[0-9]{1,9}", database):
                raise _refusal("the Redis database must be a number, as in redis://host/0")
            options.setdefault("db", int(database))
    if kind == "cluster" and options.pop("db", 0):
        raise _refusal("a Redis cluster has only database 0")

    options = {"socket_connect_timeout": 1.0, "socket_timeout": 2.0, "protocol": 2} | options
    size, prefix = options.pop("max_connections", 0) or 32, options.pop("prefix", None)
    wait = options.pop("timeout", options["socket_timeout"])
    sentinel = {k.removeprefix("sentinel_"): options.pop(k) for k in _SENTINEL if k in options}
    sentinel |= {k: v for k, v in options.items() if k.startswith(("ssl_", "socket_", "protocol"))}
    return Address(
        kind, connection_class, hosts, options, size, wait, prefix, unquote(service), sentinel
    )


def _hosts(text: str, kind: str | None, default: tuple[str, int]) -> list[tuple[str, int]]:
    hosts = []
    for each in text.split(","):
        if not (parts := _HOST.fullmatch(each.strip())):
            raise _refusal("the Redis URL's host is not a name or an address")
        port = parts[3] or str(default[1])
        if not re.fullmatch("[0-9]{1,5}", port) or not 0 < int(port) < 65536:
            raise _refusal(
                "the Redis URL's port must be a number from 1 to 65535; a password goes before the"
                " host, percent-encoded, as in redis://:password@host:6379"
            )
        hosts.append((unquote(parts[1] or parts[2] or default[0]), int(port)))
    if hosts[1:] and not kind:
        raise _refusal("several hosts need redis+sentinel:// or redis+cluster://")
    return hosts


def _options(given: list[tuple[str, str]], connection: type, kind: str | None) -> dict[str, Any]:
    takes = {name for base in connection.__mro__[:-1] for name in _parameters(base)}
    if kind == "cluster":  # Its client drops the others without a word.
        takes &= set(redis.cluster.REDIS_ALLOWED_KEYS)
    known = {name: reader for name, reader in _CONNECTION.items() if name in takes}
    known |= _OURS | (_SENTINEL if kind == "sentinel" else {})
    options: dict[str, Any] = {}
    for position, (name, text) in enumerate(given):
        if name not in known:
            raise _refusal(_unknown(given, position, sorted(known)))
        if text and name not in options:
            read, expected = known[name]
            with suppress(ValueError, LookupError, TypeError):
                options[name] = read(text)
            if name not in options:
                raise _refusal(f"the Redis URL's {name} must be {expected}")
    return options


def _parameters(cls: Any) -> list[str]:
    return list(inspect.signature(cls.__init__).parameters)


def _unknown(given: list[tuple[str, str]], position: int, known: list[str]) -> str:
    name = given[position][0]
    after_password = any(other.endswith("password") for other, _ in given[:position])
    if after_password or any("@" in other + text for other, text in given[position:]):
        return f"option {position + 1} is not known; correct it, or {_ENCODE}"
    if name.startswith("ssl") and "ssl_ca_certs" not in known:
        return f"the Redis URL has {name[:40]}, but no TLS; start it with rediss://"
    near = get_close_matches(name[:40], known, 1)
    hint = f"did you mean {near[0]}?" if near else f"use one of {', '.join(known)}"
    return f"the Redis URL has the unknown option {name[:40]!r}; {hint}"


def _refusal(fault: str) -> ConfigError:
    return ConfigError(f"store: {fault}")
