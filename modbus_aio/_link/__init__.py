"""From a URL to frames: ports, sockets, timers and reconnection."""
