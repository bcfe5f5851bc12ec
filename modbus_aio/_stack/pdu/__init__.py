"""The Modbus functions, each written once for both roles. No I/O."""
