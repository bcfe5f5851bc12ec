"""The handler that only keeps values: its tables, and the way through a subclass's overrides."""
