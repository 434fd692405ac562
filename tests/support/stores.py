from zero_middleware.stores import Store


class CountingStore:
    """Records the calls that reach a real store."""

    def __init__(self, store):
        self.store = store
        self.calls = []

    def __getattr__(self, name):
        self.calls += [] if name.startswith("_") else [name]
        return getattr(self.store, name)


Store.register(CountingStore)


def sessions_in(store):
    """The records of each session in the store, ended ones too, less its state."""
    buckets = [bucket for bucket, _ in store.buckets() if ":session:" in bucket]
    return [{k: v for k, v in store.read_all(bucket).items() if k} for bucket in buckets]


def overlap(name, other):
    """Whether two lock names conflict."""
    return name.startswith(other) or other.startswith(name)
