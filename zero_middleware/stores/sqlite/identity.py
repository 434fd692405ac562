"""Tells which files a connection has open, whatever has since become of their names.

SQLite finds a file's log by name. If the file is replaced while workers have it open, the next
process to come would apply their log to the new file, and corrupt it. So each connection notes in
``<file>-open`` which files belong together, and keeps that note locked to show that it is current.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

try:
    import fcntl
except ImportError:  # On Windows, a file that is open cannot be removed or replaced.
    fcntl = None  # type: ignore[assignment]

_MISSING = "-"


class Identity(NamedTuple):
    """The device and inode of the file, of its log, and of the log's index."""

    file: str
    log: str
    shm: str

    @classmethod
    def at(cls, path: Path) -> "Identity":
        return cls(inode(f"{path}"), inode(f"{path}-wal"), inode(f"{path}-shm"))

    def may_copy_log(self, now: "Identity") -> bool:
        """Whether nobody else has started to use our file with another log or index."""
        return now.file != self.file or (
            now.log in (self.log, _MISSING) and now.shm in (self.shm, _MISSING)
        )


def inode(path: str | int) -> str:
    """What tells the file with this name or descriptor from any other."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return _MISSING
    return f"{status.st_dev}:{status.st_ino}"


def _private(path: str, flags: int) -> int:
    return os.open(path, flags & ~os.O_TRUNC, 0o600)


def leave_note(path: Path, identity: Identity) -> BinaryIO | None:
    """Note ``identity``, until the result is closed. The store works without, if it has to."""
    if fcntl is not None:
        with suppress(OSError), ExitStack() as stack:
            note = stack.enter_context(open(f"{path}-open", "wb", 0, opener=_private))
            fcntl.flock(note, fcntl.LOCK_SH | fcntl.LOCK_NB)
            note.write(" ".join(identity).ljust(128).encode())
            if os.geteuid() == 0:  # As SQLite does for the log, so that root locks nobody out.
                owner = path.stat()
                os.fchown(note.fileno(), owner.st_uid, owner.st_gid)
            stack.pop_all()
            return note
    return None


def remove_note_if_last(path: Path) -> None:
    """SQLite removes the log when the last connection closes, and the note goes with it."""
    with suppress(OSError):
        if inode(f"{path}-wal") == _MISSING:
            os.unlink(f"{path}-open")


def remove_stray_log(path: Path) -> None:
    """Remove a log that live workers hold for a file that is no longer at ``path``.

    Raises ``BlockingIOError`` while another process is doing so.
    """
    if fcntl is None or not _strays(path):
        return
    with _alone_in(path.parent), suppress(FileNotFoundError), open(f"{path}-open", "rb") as note:
        try:
            # With no live worker an inode's number proves nothing, since it may have been reused.
            fcntl.flock(note, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            for stray in _strays(path):
                os.unlink(stray)


def _strays(path: Path) -> list[str]:
    try:
        noted = Identity(*Path(f"{path}-open").read_text("ascii").split())
    except (OSError, TypeError, ValueError):
        return []
    now = Identity.at(path)
    if now.file == noted.file:
        return []
    found = {"-wal": now.log == noted.log, "-shm": now.shm == noted.shm, "-open": True}
    return [f"{path}{suffix}" for suffix, is_stray in found.items() if is_stray]


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
