"""A site's sink to an MQTT broker. Importing it needs the extra `mqtt`.

sink         ties the rest together, and keeps a connection open
connection   one connection: a window of messages, and the broker's answer to each
samples      from the spool to the broker; `spool` and `spool_file` keep them until then
live         state, availability and discovery, of which only the newest counts
commands     from the broker to the devices; `payloads` reads their values
"""

from .sink import MqttSink

__all__ = ["MqttSink"]
