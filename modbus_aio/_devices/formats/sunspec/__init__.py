"""SunSpec: from the models that a device has, and their definitions, to the description of its points."""
