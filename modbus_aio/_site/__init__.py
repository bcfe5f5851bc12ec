"""A whole site: its file, its polling, and the outlets to MQTT and files."""
