"""``telemetry=True``, with OpenTelemetry's own SDK."""

import contextvars
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from opentelemetry import metrics, trace
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from zero_middleware import LockTimeout

from ..support.processes import free_port
from ..support.session_apps import DROP_IN, Jar, app_maker


@pytest.fixture
def otel(monkeypatch):
    spans, reader = InMemorySpanExporter(), InMemoryMetricReader()
    tracing, meters = TracerProvider(), MeterProvider([reader])
    tracing.add_span_processor(SimpleSpanProcessor(spans))
    monkeypatch.setattr(trace, "get_tracer", tracing.get_tracer)
    monkeypatch.setattr(metrics, "get_meter", meters.get_meter)

    def counts():
        (resource,) = reader.get_metrics_data().resource_metrics
        found = resource.scope_metrics[0].metrics
        return {each.name.rpartition(".")[2]: each.data.data_points[0].value for each in found}

    return SimpleNamespace(
        tracer=tracing.get_tracer("test"),
        spans=spans.get_finished_spans,
        names=lambda: [span.name for span in spans.get_finished_spans()],
        counts=counts,
        text=lambda: "".join(
            each.to_json() for each in (*spans.get_finished_spans(), reader.get_metrics_data())
        ),
    )


@pytest.fixture(params=["flask", "django"])
def make_app(request, clock, otel):
    with ExitStack() as stack:
        yield app_maker(request.param, stack, clock)


def meanwhile(app, jar, view, **options):
    return contextvars.Context().run(app.value, jar, view, **options)


def test_store_calls_are_spans_under_the_requests_and_show_no_secret(make_app, clock, otel):
    app, jar = make_app(DROP_IN, telemetry=True), Jar(clock)
    app.value(jar, lambda r: r.session.update({"private-key": "private-value"}))
    before = len(otel.spans())
    with otel.tracer.start_as_current_span("request") as request:
        app.value(jar, lambda r: r.session.update({"private-key": "private-2"}), method="POST")
    *ours, _ = otel.spans()[before:]
    assert [span.name for span in ours] == [
        "zero.store.peek_in_turn",
        "zero.store.commit_and_end_turn",
    ]
    assert {span.parent.span_id for span in ours} == {request.get_span_context().span_id}
    assert otel.counts() == {"saves": 2}
    assert "private" not in otel.text()
    assert jar[app.cookie_name] not in otel.text()


def test_a_wait_is_one_span_and_merges_losses_and_lapses_are_counted(make_app, clock, otel):
    def add(r, item):
        r.session["cart"].append(item)
        r.session.modified = True

    def count(r):
        r.session["n"] += 1

    app, jar = make_app(DROP_IN, telemetry=True, turn_timeout=0.02), Jar(clock)
    app.value(jar, lambda r: r.session.update({"cart": [], "n": 0}))
    slow = lambda r: (add(r, "a"), meanwhile(app, jar, lambda r: add(r, "b"), method="POST"))  # noqa: E731
    app.value(jar, slow, method="POST")
    app.value(jar, lambda r: (count(r), meanwhile(app, jar, count)))
    assert otel.names().count("zero.turn.wait") == 1
    counts = otel.counts()
    assert (counts["merges"], counts["lost_changes"]) == (1, 1)
    assert counts["lapsed_turns"] in (1, 2)  # The holder's, and the wait's if that ended first.


def test_a_wait_for_a_lock_is_a_span(make_app, otel):
    runtime = make_app(DROP_IN, telemetry=True).runtime
    with runtime.context() as one, one.lock("/app/x"), runtime.context() as other:  # noqa: SIM117
        with pytest.raises(LockTimeout), other.lock("/app/x", timeout=0.02):
            pass
    assert otel.names().count("zero.lock.wait") == 1


def test_a_store_error_is_counted_without_its_password(make_app, clock, otel):
    url = f"redis://:private-password@127.0.0.1:{free_port()}/0"
    app = make_app(DROP_IN, telemetry=True, store=url)
    assert app.go(Jar(clock), lambda r: r.session.update({"k": 1})).status == 503
    assert otel.counts() == {"errors": 1}
    assert [span.attributes["error.type"] for span in otel.spans()] == ["StoreError"]
    assert "private" not in otel.text()


def test_it_is_off_until_asked_for(make_app, clock, otel):
    make_app(DROP_IN).value(Jar(clock), lambda r: r.session.update({"k": 1}))
    assert otel.spans() == ()
