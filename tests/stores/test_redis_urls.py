"""Each kind of Redis URL, and the mistakes in them."""

import subprocess
import traceback
from contextlib import closing

import pytest
import redis
from hypothesis import given
from hypothesis import strategies as st
from redis.backoff import NoBackoff
from redis.retry import Retry

from zero_middleware import ConfigError, StoreError
from zero_middleware.stores import Change, RedisStore
from zero_middleware.stores.redis.url import parse

from ..support.processes import RedisServer, free_port, require


def works(url):
    with closing(RedisStore(url)) as store:
        store.commit("b", Change({"k": b"1"}))
        store.sync("b")
        assert store.queue("b", "", "one") == 0
        store.release("b", "", "one")
        return store.peek("b", ["k"]) == ({"k": b"1"}, True) and dict(store.buckets()) == {
            "b": None
        }


def everything_in(error):
    """What a traceback or an error tracker could show, suppressed causes too."""
    texts = []
    while error:
        texts += [repr(error), *traceback.format_exception_only(error)]
        error = error.__cause__ or error.__context__
    return "".join(texts)


@pytest.mark.parametrize(
    ("url", "database"),
    [
        ("redis://{}", 0),
        ("valkey://{}/3", 3),
        (" REDIS://{}/3/\n", 3),
        ("redis://{}?db=2&protocol=3&client_name=a@b&socket_keepalive=on", 2),
        ("redis://{}/1?health_check_interval=5&retry_on_timeout=True&socket_timeout=#note", 1),
    ],
)
def test_forms_of_one_servers_url(redis_server, url, database):
    assert works(url.format(f"127.0.0.1:{redis_server.port}"))
    assert list(redis_server.client.info("keyspace")) == [f"db{database}"]


def test_a_socket_and_passwords(tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / "r@1.sock"
    with RedisServer(path.parent, "--unixsocket", str(path)) as server:
        assert works(f"unix://{path}?db=1")
        server.client.execute_command("ACL", "SETUSER", "u", "on", ">/#?@&", ">p@:s", "~*", "+@all")
        server.client.config_set("requirepass", "other")
        assert works(f"unix://u:%2F%23%3F%40%26@{path}")
        assert works(f"unix://{path}?password=other")
        assert works(f"redis://u:p@:s@127.0.0.1:{server.port}")


def test_a_cluster(cluster):
    hosts = f"127.0.0.1:{free_port()},127.0.0.1:{cluster.get_primaries()[0].port}"
    assert works(f"valkey+cluster://{hosts}/0?max_connections=1")


@pytest.mark.parametrize("scheme", ["redis", "redis+cluster", "redis+sentinel"])
def test_nothing_connects_until_it_is_used(scheme):
    store = RedisStore(f"{scheme}://127.0.0.1:{free_port()}/0")
    with closing(store), pytest.raises(StoreError, match="refused"):
        store.read("b", ["k"])


def test_tls_to_a_server_and_its_sentinel(tmp_path):
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    request += f" -addext subjectAltName=IP:127.0.0.1 -keyout {key} -out {certificate}"
    subprocess.run([require("openssl"), *request.split()], check=True, capture_output=True)
    tls = ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    tls += ["--tls-ca-cert-file", certificate, "--tls-port"]
    port, watcher = free_port(), free_port()
    config = tmp_path / "sentinel.conf"
    config.write_text(f"sentinel monitor zero 127.0.0.1 {port} 1\nuser u on >word +@all\n")
    with (
        RedisServer(tmp_path, *tls, str(port)),
        RedisServer(tmp_path, str(config), "--sentinel", *tls, str(watcher)),
    ):
        assert works(f"valkeys://127.0.0.1:{port}?ssl_ca_certs={certificate}")
        url = f"rediss+sentinel://127.0.0.1:{watcher}/zero/1?ssl_ca_certs={certificate}"
        assert works(f"{url}&sentinel_username=u&sentinel_password=word")
        with pytest.raises(StoreError, match=r"no sentinel says where 'zero' is: .*password"):
            works(f"{url}&sentinel_username=u&sentinel_password=wrong")
        with pytest.raises(StoreError, match="certificate verify failed"):
            works(f"rediss://127.0.0.1:{port}")


def test_stores_with_different_prefixes_share_nothing(redis_server):
    with closing(RedisStore(redis_server.client, prefix="ab:")) as other:
        other.commit("other", Change({"k": b""}))
        other.acquire("b", "", "rival")
        assert works(f"{redis_server.url}?prefix=[a]*:")
    assert {key.partition(b":")[0] for key in redis_server.client.scan_iter()} == {b"ab", b"[a]*"}


@pytest.mark.parametrize(
    ("url", "fault"),
    [
        ("redis:/host", "starts with redis://"),
        ("redis+socket:///run/r.sock", "starts with redis://"),
        ("redis://host/db1", "database must be a number"),
        ("redis://host/1/2", "database must be a number"),
        ("redis://host?db=-1", "db must be a whole number"),
        ("redis://host:http", "port must be a number"),
        ("redis://host:70000", "port must be a number"),
        ("redis://my host", "host is not a name"),
        ("redis://a..b", "host is not a name"),
        ("redis://a,b", "several hosts need"),
        ("redis://host?socket_timout=5", "'socket_timout'; did you mean socket_timeout"),
        ("redis://host?colour", "'colour'; use one of .*db"),
        ("redis://host?socket_timeout=2s", "socket_timeout must be a number of seconds"),
        ("redis://host?socket_timeout=nan", "socket_timeout must be a number of seconds"),
        ("redis://host?max_connections=many", "max_connections must be a whole number"),
        ("redis://host?protocol=4", "protocol must be one of 2, 3"),
        ("redis://host?encoding=runes", "encoding must be"),
        ("redis://host?decode_responses=True", "records are bytes"),
        ("redis://host?prefix={a}", "prefix cannot have"),
        ("redis://host?ssl_cert_reqs=none", "no TLS; start it with rediss://"),
        ("redis://host?sentinel_password=x", "unknown option"),
        ("rediss://host?ssl_cert_reqs=maybe", "one of required, optional, none"),
        ("unix://run/r.sock", "socket's full path"),
        ("redis+sentinel://host", "name the primary"),
        ("redis+cluster://host/1", "only database 0"),
    ],
)
def test_a_mistake_is_named_at_start_up(url, fault):
    with pytest.raises(ConfigError, match=f"^store: .*{fault}"):
        RedisStore(url)


PLACES = [
    "redis://:{}@host:1/0",
    "rediss://user:{}@host",
    "redis+sentinel://:{}@host/name",
    "unix://:{}@/run/r.sock",
]


@pytest.mark.parametrize("place", [*PLACES, "redis://host?password={}"])
@pytest.mark.parametrize("password", ["Horse#Staple", "Horse@x#Staple", "1#Horse", "Horse\udcff"])
def test_a_password_that_was_not_encoded_is_refused(place, password):
    with pytest.raises(ConfigError, match="percent-encode") as caught:
        RedisStore(place.format(password))
    assert "Horse" not in everything_in(caught.value)


@given(
    st.sampled_from(PLACES),
    st.lists(st.sampled_from(["Horse", "12", *"/#?@:&=[], "]), min_size=1, max_size=6).map("".join),
)
def test_any_password_is_read_whole_or_refused_unseen(place, password):
    try:
        address = parse(place.format(password))
    except ConfigError as error:
        shown = everything_in(error)
    else:
        assert address.options["password"] == password
        shown = repr(address)
    assert "Horse" not in shown


def test_a_password_in_the_query_is_not_taken_for_an_option():
    with pytest.raises(ConfigError, match="option 2 is not known") as caught:
        RedisStore("redis://host?password=x&Horse=Staple")
    assert "Horse" not in everything_in(caught.value)


def test_a_password_that_comes_back_in_an_error_is_cut(tmp_path):
    with RedisServer(tmp_path, "--rename-command", "AUTH", "") as server:
        sentinel = redis.Sentinel(
            [("127.0.0.1", free_port())],
            sentinel_kwargs={"password": "Horse", "retry": Retry(NoBackoff(), 0)},
        )
        kinds = [
            f"{kind}://:Horse@127.0.0.1:{server.port}/0"
            for kind in ("redis", "redis+sentinel", "redis+cluster")
        ]
        for given_as in *kinds, sentinel.master_for("zero", retry=Retry(NoBackoff(), 0)):
            with closing(RedisStore(given_as)) as store, pytest.raises(StoreError) as caught:
                store.read("b", ["k"])
            assert "Horse" not in everything_in(caught.value) + repr(store)


def test_repr_says_where_and_not_who():
    store = RedisStore("redis+sentinel://u:pw@a,[::1]:5/main/2?prefix=shop:&sentinel_password=pw")
    assert repr(store) == "RedisStore(sentinel a:26379,::1:5 main db=2 prefix=shop:)"
