"""Conditional views: the decorators, what they do around a view, and validators."""
