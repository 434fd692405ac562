"""Jinja templates as scripts: ``/report.html.jinja`` renders that file."""

import mimetypes
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from werkzeug.utils import get_content_type

from .. import text
from ..context import GlobalContext
from ..errors import ConfigError

if TYPE_CHECKING:
    from jinja2 import Environment


def jinja_interpreter(path: Path) -> object:
    """Render the file for GET and POST, with the context as ``gc``, and with escaping on.

    It can include and extend the files in its own folder and below.
    """
    try:
        import jinja2
    except ImportError as error:
        raise ConfigError(f"{path.name} is a template, which needs: pip install jinja2") from error
    loader = jinja2.FunctionLoader(partial(_source, path.parent))
    return _Page(jinja2.Environment(loader=loader, autoescape=True), path)


def _source(folder: Path, name: str) -> tuple[str, str, Callable[[], bool]] | None:
    """Jinja's own loader would keep a byte-order mark, and fail on UTF-16."""
    from jinja2.loaders import split_template_path

    file = folder.joinpath(*split_template_path(name))
    if not file.is_file():
        return None
    loaded = file.stat().st_mtime_ns
    source = text.decode(file.read_bytes())
    return source, str(file), lambda: file.is_file() and file.stat().st_mtime_ns == loaded


class _Page:
    def __init__(self, environment: "Environment", path: Path) -> None:
        self._environment = environment
        self._name = path.name
        kind = mimetypes.guess_type(path.stem)[0] or "text/html"
        self._content_type = get_content_type(kind, "utf-8")

    def on_get(self, gc: GlobalContext) -> None:
        page = self._environment.get_template(self._name).render(gc=gc)
        gc["/request/output"].write(page)
        if "/request/headers/out/Content-Type" not in gc:
            gc["/request/headers/out/Content-Type"] = self._content_type

    on_post = on_get
