"""Sessions over a store: their ids and cookies, their records, and the index of a user's."""
