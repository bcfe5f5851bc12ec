from ...support.profiles import load, toml

__all__ = ["load", "toml"]
