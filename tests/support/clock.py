class Clock:
    """Moves when told to, and by a microsecond at each look, so that events have an order."""

    def __init__(self, now=1_800_000_000.0):
        self.now = now

    def __call__(self):
        self.now += 1e-6
        return self.now

    def advance(self, seconds):
        self.now += seconds
