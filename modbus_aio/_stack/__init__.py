"""The Modbus protocol, from checksums and frames up to the master and the slave."""
