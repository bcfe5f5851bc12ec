"""The slave: it receives requests, and has handlers, stores or masters answer them.

A request passes through these, in order:

    Session    One for each connection or serial line. It picks the unit, and decides when a reply is sent.
    Responder  One for each unit id. It checks the request, and turns errors into exception replies.
    Handler    The program's own logic, or a DataStore. In a gateway, a master's unit takes its place.

`slave.py` opens and closes the whole, and `units.py` holds what the sessions share.
"""
