"""What in an SQLite store's surroundings would break a guarantee."""

import os
import re
import sqlite3
import stat
from collections.abc import Iterator
from pathlib import Path

from ..base import Finding

MOUNTS = Path("/proc/self/mountinfo")

_NETWORK = re.compile(
    r"nfs\d?|cifs|smb\w*|afs|ceph|lustre|gpfs|beegfs|gfs2|ocfs2|davfs"
    r"|fuse\.(sshfs|glusterfs|ceph(-fuse)?|s3fs|gcsfuse|rclone|juicefs|blobfuse2?|mountpoint-s3)"
)
_SHARED_WITH_HOST = re.compile(r"9p|virtiofs|vboxsf|drvfs|prl_fs|fakeowner|fuse(\..*)?")
_LAYERED = re.compile(r"overlay|aufs|fuse\.fuse-overlayfs")
_IN_MEMORY = re.compile(r"tmpfs|ramfs")


def examine(path: Path) -> Iterator[Finding]:
    yield from _file_system(path)
    yield from _permissions(path)
    version = sqlite3.sqlite_version_info
    if version < (3, 24):
        yield Finding(
            "error",
            f"SQLite {sqlite3.sqlite_version} is too old to run this store's statements",
            "use a Python that is linked with SQLite 3.51.3 or later",
        )
    elif version < (3, 51, 3) and not (
        (3, 44, 6) <= version < (3, 45) or (3, 50, 7) <= version < (3, 51)
    ):
        yield Finding(
            "warning",
            f"SQLite {sqlite3.sqlite_version} has a rare race between a checkpoint and a write in"
            " another process, which can corrupt the file",
            "use a Python that is linked with SQLite 3.51.3 or later, or with a patched build",
        )


def _mounts() -> dict[Path, str]:
    """The type of file system at each mount point. Only Linux tells."""
    try:
        lines = MOUNTS.read_bytes().splitlines()
    except OSError:
        return {}
    kinds = {}
    for line in lines:
        if found := re.fullmatch(rb"(?:\S+ ){4}(\S+) .*? - (\S+) .*", line):
            point = re.sub(rb"\\([0-3][0-7]{2})", lambda code: bytes([int(code[1], 8)]), found[1])
            kinds[Path(os.fsdecode(point))] = os.fsdecode(found[2])
    return kinds


def _file_system(path: Path) -> Iterator[Finding]:
    mounts = _mounts()
    if path in mounts:
        yield Finding(
            "error",
            f"{path} is mounted by itself, without the log beside it that has the latest writes",
            "mount its folder instead",
        )
    kind = next((mounts[each] for each in path.parents if each in mounts), "")
    if _NETWORK.fullmatch(kind):
        yield Finding(
            "error",
            f"{path} is on a network file system ({kind}), where SQLite can lose writes",
            "move it to a local disk; for several machines, use PostgreSQL or Redis",
        )
    elif _LAYERED.fullmatch(kind):
        yield Finding(
            "warning",
            f"{path} is on a container's own layer ({kind}), so it goes when the container does,"
            " and no other container sees it",
            "put its folder on a volume, or use PostgreSQL or Redis",
        )
    elif _SHARED_WITH_HOST.fullmatch(kind):
        yield Finding(
            "warning",
            f"{path} is on a file system ({kind}) that may not share locks and memory as SQLite"
            " needs",
            "move it to a local disk, or to a named volume",
        )
    elif _IN_MEMORY.fullmatch(kind):
        yield Finding(
            "warning",
            f"{path} is in memory ({kind}), so it goes when the machine or container restarts",
            "move it to a disk",
        )


def _permissions(path: Path) -> Iterator[Finding]:
    folder = next(each for each in path.parents if os.path.exists(each))
    beside = [f"{path}{suffix}" for suffix in ("", "-wal", "-shm", "-locks", "-turns")]
    if not folder.is_dir():
        yield Finding("error", f"{folder} is not a folder", "give the store another path")
    elif hasattr(os, "statvfs") and os.statvfs(folder).f_flag & os.ST_RDONLY:
        yield Finding(
            "error",
            f"{folder} is on a read-only file system",
            "put the store on a volume that can be written, or use PostgreSQL or Redis",
        )
    else:
        for each in filter(os.path.exists, [str(folder), *beside]):
            if not os.access(each, os.W_OK | (os.X_OK if os.path.isdir(each) else os.R_OK)):
                yield Finding(
                    "error",
                    f"this user may not write to {each}",
                    "run as the server's user, and make that user the owner of the store's folder"
                    " and files",
                )
    if os.name == "posix" and os.path.isfile(path) and path.stat().st_mode & stat.S_IRWXO:
        yield Finding(
            "warning",
            f"{path} holds sessions, and is open to every user of this machine",
            "chmod 600 it, and its -wal and -shm files",
        )
