"""Sessions over a store: the cookie, a session's life, and the index of a user's sessions."""
