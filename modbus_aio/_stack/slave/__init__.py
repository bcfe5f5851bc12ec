"""The slave: sessions that hear requests, and the handlers, stores and routes that answer them."""
