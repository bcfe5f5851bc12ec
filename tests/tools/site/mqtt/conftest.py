from .rig import broker, profile

__all__ = ["broker", "profile"]
