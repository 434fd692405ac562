"""Events: conditions, the handlers that they select, and the dispatchers that call them."""
