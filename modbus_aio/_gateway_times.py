"""How long a gateway waits for a unit, in seconds, unless it is told.

Clients usually wait for a second, and a request to a dead unit sits out the last one's guard time first.
"""

GATEWAY_TIMEOUT = 0.6
GATEWAY_GUARD = 0.3
