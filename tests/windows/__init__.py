"""Windows CPython under Wine. `make test-windows` runs these checks, and `make test` does not."""
