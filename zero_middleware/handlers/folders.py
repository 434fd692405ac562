"""Finds the file that a request's path names in an ordered list of folders."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..context import GlobalContext
from ..errors import warn
from ..events.registration import METHODS
from ..uri import quote


class FolderResolver(ABC):
    """A ``resolveHandlers`` handler over ``folders``, which are relative to ``/config/root``.

    After the application's own, it looks in the same folders of each of ``/config/dependencies``.
    ``instanceData`` may give ``folders`` instead. The default is ``public``.
    """

    def __init__(self, *folders: str | os.PathLike[str]) -> None:
        self._folders = folders or ("public",)

    @abstractmethod
    def _handler(self, gc: GlobalContext, file: Path) -> object:
        """The handler for a file, or None if files like it are not this resolver's."""

    def on_resolve_handlers(self, gc: GlobalContext) -> None:
        if gc["/event/resolvingEvent"] not in METHODS or gc["/event/resolvedHandlers"]:
            return
        for file in self._files(gc):
            if (handler := self._handler(gc, file)) is not None:
                gc.zpost("/event/resolvedHandlers", [handler])
                return

    def _files(self, gc: GlobalContext) -> Iterator[Path]:
        names = gc["/request/path"].split("/")[1:]
        if not all(map(_is_plain, names)):
            return
        folders = gc.zget("/event/instanceData#folders", self._folders)
        for root in _roots(gc):
            for folder in [folders] if isinstance(folders, str | os.PathLike) else folders:
                with suppress(OSError, ValueError):  # A name that the file system cannot have.
                    if file := _find(Path(root, folder), names):
                        yield file


def _roots(gc: GlobalContext) -> Iterator[Path]:
    yield (root := Path(gc["/config/root"]))
    names = gc.zget("/config/dependencies", ())
    if not isinstance(names, list | tuple) or not all(n and isinstance(n, str) for n in names):
        warn("/config/dependencies is not a list of names, so no file is looked for in them")
        return
    for uri in (f"/config/dependencies/{quote(name)}" for name in names):
        folder = gc.zget(uri)
        if isinstance(folder, str | os.PathLike) and os.path.isdir(root / folder):
            yield root / folder
        else:
            warn(f"{uri} does not name a folder; set it to that dependency's root")


def _is_plain(name: str) -> bool:
    """Refusing, not tidying, odd names leaves each file one URL for ``secure`` to match."""
    return bool(name) and not name.startswith(".") and not {"\\", ":", "\0"} & set(name)


def _find(folder: Path, names: list[str]) -> Path | None:
    path = folder = Path(os.path.realpath(folder))
    for name in names:
        # Where the file system ignores case, it also forgives other misspellings.
        if (path / name.swapcase()).exists() and name not in os.listdir(path):
            return None
        path /= name
    path = Path(os.path.realpath(path))
    inside = path.is_relative_to(folder) and all(map(_is_plain, path.relative_to(folder).parts))
    return path if inside and path.is_file() else None
