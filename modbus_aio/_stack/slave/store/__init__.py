"""`DataStore`, the handler that only keeps values.

`data_store.py` has the class, and `table.py` its tables. `overrides.py` and `change.py` come into play only
when the user has overridden some of a store's methods.
"""
