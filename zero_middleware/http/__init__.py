"""HTTP with no framework in sight: what a request says, and what we add to its response."""
