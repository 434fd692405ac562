"""The commands that set a store up: ``check`` and ``schema``."""

import secrets
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import click

from ..errors import StoreError
from ..stores import Change, MemoryStore, Outcome, Store
from ..stores.base import Finding
from ..stores.postgres import schema as postgres
from .group import current_runtime, main

_READS = 21
_NOT_SHARED = Finding(
    "warning",
    "The store is memory://, which each process has to itself and a restart empties.",
    "Outside tests, use SQLite, PostgreSQL or Redis.",
)


class _Trial:
    """Uses a store as requests would, in a bucket of its own that expires if it is left behind."""

    def __init__(self, store: Store, namespace: str) -> None:
        self._store = store
        self._token = secrets.token_hex(12)
        self._bucket = f"{namespace}:check:{self._token}"

    def _commit(self, change: Change, outcome: Outcome, otherwise: str) -> None:
        if self._store.commit(self._bucket, change) is not outcome:
            raise StoreError(otherwise)

    def write(self) -> str:
        change = Change({"key": self._token.encode()}, ttl=300, expect={"key": None})
        self._commit(change, Outcome.DONE, "a write was refused")
        self._commit(change, Outcome.CONFLICT, "a write went through though its condition failed")
        self._store.sync(self._bucket)
        return "ok"

    def read(self) -> str:
        times = []
        for _ in range(_READS):
            start = time.perf_counter()
            records, _complete = self._store.peek(self._bucket, ["key"])
            times.append(time.perf_counter() - start)
            if records.get("key") != self._token.encode():
                raise StoreError("what was written did not come back")
        return f"ok, {statistics.median(times) * 1000:.3f} ms a round trip"

    def lock(self) -> str:
        store, bucket, holder = self._store, self._bucket, self._token
        fenced = Change({"key": b""}, locks=[("key/", holder)])
        try:
            if store.queue(bucket, "key/", holder):
                raise StoreError("a free lock was refused")
            if store.acquire(bucket, "key/", "rival"):
                store.release(bucket, "key/", "rival")
                raise StoreError("two holders got one lock")
            self._commit(fenced, Outcome.DONE, "a lock's holder could not write")
        finally:
            store.release(bucket, "key/", holder)
        self._commit(fenced, Outcome.LOCK_LOST, "a write went through after its lock had ended")
        return "ok"

    def delete(self) -> str:
        self._commit(Change(clear=""), Outcome.DONE, "a delete was refused")
        if self._store.keys(self._bucket, ""):
            raise StoreError("what was deleted is still there")
        return "ok"


def _try_out(store: Store, namespace: str) -> Iterator[Finding]:
    trial = _Trial(store, namespace)
    steps: list[Callable[[], str]] = [trial.write, trial.read, trial.lock, trial.delete]
    for step in steps:
        try:
            click.echo(f"{step.__name__.title():8}{step()}")
        except StoreError as error:
            click.echo(f"{step.__name__.title():8}failed")
            yield _failure(error)
            with suppress(StoreError):
                trial.delete()
            return


def _examine(store: Store) -> Iterator[Finding]:
    if isinstance(store, MemoryStore):
        yield _NOT_SHARED
    try:
        yield from store.examine()
    except StoreError as error:
        yield _failure(error)


def _failure(error: StoreError) -> Finding:
    problem = str(error)
    fix = "Check the store setting, that the store is up, and what this user may do there."
    return Finding("error", problem[:1].upper() + problem[1:], fix)


def _describe(store: Store) -> str:
    """Only our own stores are known to keep secrets out of their ``repr``."""
    kind = type(store)
    ours = kind.__module__.startswith(("zero_middleware.", "zero_django."))
    return repr(store) if ours and kind.__repr__ is not object.__repr__ else kind.__name__


@main.command()
def check() -> None:
    """Write, read and lock in the store, and name what would break a guarantee."""
    runtime = current_runtime()
    store = runtime.store
    click.echo(f"{'Store':8}{_describe(store)}")
    namespace = name if isinstance(name := runtime.settings.namespace, str) else "zero"
    findings = dict.fromkeys([*_try_out(store, namespace), *_examine(store)])
    for level, problem, fix in sorted(findings, key=lambda finding: finding.level):
        click.echo(f"\n{level}: {problem}\n  Fix: {fix}")
    errors = sum(finding.level == "error" for finding in findings)
    summary = f"{_count(errors, 'error')}, {_count(len(findings) - errors, 'warning')}."
    click.echo()
    if errors:
        raise click.ClickException(summary)
    click.echo(summary)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


@main.command()
@click.option("--grant", metavar="ROLE", help="Also let this role use the tables.")
def schema(grant: str | None) -> None:
    """Print the SQL that makes the PostgreSQL store's tables."""
    grants = postgres.grants(grant) if grant else []
    click.echo("\n".join(["BEGIN;\n", postgres.definition(), *grants, "COMMIT;"]))
