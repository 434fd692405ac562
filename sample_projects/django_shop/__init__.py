"""The Flask shop's twin in Django."""
