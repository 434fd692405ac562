from ..support.frameworks import jar, make_app, one_clock  # noqa: F401
from ..support.switching import switch  # noqa: F401
