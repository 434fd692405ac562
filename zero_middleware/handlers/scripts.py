"""Scripts as handlers by convention: ``/reports/daily.py`` runs that file."""

import os
from pathlib import Path
from types import ModuleType

from .. import text
from ..context import GlobalContext
from .folders import FolderResolver


class ScriptServer(FolderResolver):
    """Hands the first matching file to its extension's entry in ``/config/interpreters``.

    An interpreter takes the file's path and returns a handler, which is kept until the file
    changes.
    """

    def __init__(self, *folders: str | os.PathLike[str]) -> None:
        super().__init__(*folders)
        self._loaded: dict[Path, tuple[object, object]] = {}

    def _handler(self, gc: GlobalContext, file: Path) -> object:
        interpreter = gc._scope.runtime.interpreters.get(file.suffix)
        if interpreter is None:
            return None
        stat = file.stat()
        version = interpreter, stat.st_mtime_ns, stat.st_size
        if file not in self._loaded or self._loaded[file][0] != version:
            self._loaded[file] = version, {"handler": interpreter(file)}
        return self._loaded[file][1]


def python_interpreter(path: Path) -> ModuleType:
    """Run the file as a module, whose ``on_get``, ``on_post`` and so on are the handler."""
    module = ModuleType(path.stem)
    module.__file__ = str(path)
    exec(compile(text.decode(path.read_bytes()), path, "exec"), vars(module))
    return module
