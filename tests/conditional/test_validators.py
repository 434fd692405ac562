from datetime import UTC, date, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from zero_middleware import UnsupportedDataType, compute_etag, http_date, set_etag
from zero_middleware.http.preconditions import Validators, entity_tag, evaluate, parse_date

from ..support.processes import python

NOW = datetime(2026, 1, 1, tzinfo=UTC).timestamp()


def test_different_parts_give_different_tags():
    inputs = [("ab", "c"), ("a", "bc"), ("abc",), (b"abc",), (["ab", "c"],), (1,), ("1",), (True,)]
    inputs += [(None,), ("None",), (), ("",), ({"a": 1},), ([("a", 1)],), ({1},), ([1],)]
    assert len({compute_etag(*parts) for parts in inputs}) == len(inputs)


def test_a_tag_is_the_same_in_every_process():
    code = "from zero_middleware import compute_etag as c; print(c({'a', 'b', 'c'}, {'k': 1.5}))"
    tags = {python(code, PYTHONHASHSEED=seed).communicate()[0].strip() for seed in (1, 2)}
    assert tags == {compute_etag({"c", "b", "a"}, {"k": 1.5})}


def test_an_object_whose_text_could_vary_is_refused():
    with pytest.raises(UnsupportedDataType, match="object"):
        compute_etag(object())


@pytest.mark.parametrize(
    ("given", "sent"),
    [("a", '"a"'), ('"a"', '"a"'), ('W/"a"', 'W/"a"'), ("", '""'), ("a b\r\n", '"a%20b%0D%0A"')],
)
def test_set_etag(gc, given, sent):
    set_etag(given)
    assert gc["/request/headers/out/etag"] == sent


@given(st.text())
def test_any_text_is_a_tag_that_matches_itself(text):
    assert Validators.of(text, None).match(entity_tag(text), weak=True)


@pytest.mark.parametrize(
    "moment",
    [
        datetime(1996, 5, 22, 12, 6, 0, 999_999),
        datetime(1996, 5, 22, 14, 6, tzinfo=timezone(timedelta(hours=2))),
        832766760.9,
    ],
)
def test_http_date(moment):
    assert http_date(moment) == "Wed, 22 May 1996 12:06:00 GMT"
    assert http_date(date(1996, 5, 22)) == "Wed, 22 May 1996 00:00:00 GMT"


@pytest.mark.parametrize(
    "text",
    ["Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994"],
)
def test_the_three_date_forms(text):
    assert parse_date(text, NOW) == datetime(1994, 11, 6, 8, 49, 37, tzinfo=UTC)


def test_a_two_digit_year_is_at_most_fifty_ahead():
    years = [parse_date(f"Sunday, 01-Jan-{yy} 00:00:00 GMT", NOW).year for yy in (75, 77)]
    assert years == [2075, 1977]


@pytest.mark.parametrize(
    "text",
    [
        *("", "yesterday", "1994-11-06T08:49:37Z", "Sun, 31 Nov 1994 08:49:37 GMT"),
        *("Sun, 06 Nov 0000 08:49:37 GMT", "Sun, 06 Nov 1994 25:49:37 GMT"),
        "Sun, 06 Nov 1994 08:49:37 GMT, Sun, 06 Nov 1994 08:49:37 GMT",
    ],
)
def test_anything_else_is_no_date(text):
    assert parse_date(text, NOW) is None


@given(st.text(st.sampled_from('"W/*, \\a\xff\t')) | st.text())
def test_a_write_passes_if_match_only_with_the_tag_or_a_star(text):
    status = evaluate("PUT", {"If-Match": text}.get, Validators.of("a", 0), NOW)
    assert status == 412 or '"a"' in text or text.strip() == "*"
