"""From the entities of Home Assistant's Modbus integration to points."""
