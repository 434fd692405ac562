"""Ready-made event handlers. None runs unless you register it."""

from .deactivation import deactivate
from .files import FileServer
from .scripts import ScriptServer, python_interpreter
from .templates import jinja_interpreter

__all__ = ["FileServer", "ScriptServer", "deactivate", "jinja_interpreter", "python_interpreter"]
