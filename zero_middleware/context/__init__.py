"""``GlobalContext``, its attribute form, listing, dumping and the active context."""

from .facade import GlobalContext

__all__ = ["GlobalContext"]
