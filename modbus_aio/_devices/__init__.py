"""Named values: their types, the profiles that describe a device, and the instruments that read them."""
