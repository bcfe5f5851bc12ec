"""The `modbus-aio` command: a thin shell on the public interface."""
