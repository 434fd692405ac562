"""The end of a request in the drop-in: the last save, the renewal, and an emptied session."""

import logging
from collections.abc import Callable
from contextlib import suppress

from ..errors import InvalidOperation, StoreError
from ..sessions import lifetime
from ..sessions.identity import Overtaken, Replaced
from ..sessions.session import Session
from ..sessions.state import BOOKKEEPING, REMOVED
from .framework_session import FrameworkSession

logger = logging.getLogger("zero_middleware")


def finish(zero: FrameworkSession, save: Callable[[], object] | None) -> None:
    """The response is being made. ``save`` is None if the framework would not save the session.

    Afterwards ``zero.session.cookie`` says what to send.
    """
    session = zero.session
    zero.stop_taking_turns()
    try:
        if save is not None:
            _save_last(zero, save)
        else:
            zero.discard()
            live = session.identity.live
            # Our own idle timeout slides with any use, and a write through ``gc`` is a save.
            if live and (zero.rules.idles or session.changed_by_context or not live.state.renewed):
                _save_last(zero, lambda: zero.save(()))
            session.carry_out()
        zero.scope.announce()
        session.respond()
    finally:
        zero.close()


def _save_last(zero: FrameworkSession, save: Callable[[], object]) -> None:
    session = zero.session
    before = session.identity.live if session.load() else None
    only_renews = not (zero.draft.assigned or zero.draft.cleared or session.has_plan)
    session.plan.last = True
    try:
        save()
        live, arrived = session.identity.live, session.credentials.arrived
        if live and live.state.persistent and lifetime.was_just_renewed(live.state, arrived):
            _send_cookie_again(session, has_written=live is not before)
    except StoreError as error:
        if not only_renews or error.uri is not None:  # An edit in place names its key.
            raise
        logger.warning("A session was not renewed: %s", error)
    finally:
        session.plan.last = False


def _send_cookie_again(session: Session, has_written: bool) -> None:
    """The id must still be current. A write has checked that, and otherwise the store is asked."""
    if not has_written:
        with session.mutex:
            session.reader.fetch(())
    if session.identity.live:
        session.cookie.send_again()


def remove_cookie_if_empty(session: Session) -> None:
    """A session that has been emptied loses its cookie, as in Flask and Starlette."""

    def has_records(fresh: bool) -> bool:
        return any(key not in BOOKKEEPING for key in session.names(fresh))

    snapshot = session.reader.snapshot
    if len(snapshot.records) > len(BOOKKEEPING) or not snapshot.complete:
        return
    if has_records(False) or session.user is not None:
        return
    if session.identity.has_new_id:
        session.end()
        return
    # A request that writes meanwhile is seen by the second look, or else finds this note.
    with suppress(InvalidOperation):
        session.amend(cookie_deadline=REMOVED)
    if has_records(True) or session.identity.has_been(Overtaken, Replaced):
        return
    if session.identity.live or session.cookie.may_remove_dead():
        session.abandon()
