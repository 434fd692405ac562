"""Ready-made event handlers. None runs unless you register it."""

from .deactivation import deactivate
from .files import FileServer
from .scripts import ScriptServer, python_interpreter

__all__ = ["FileServer", "ScriptServer", "deactivate", "python_interpreter"]
