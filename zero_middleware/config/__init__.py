"""The settings, and every place that they can come from."""
