"""Matches each received frame to the request that it answers.

An RTU or ASCII reply does not identify its request, and many TCP converters put the newest transaction id on
any reply. The master can rely only on a unit answering its requests in order. That gives the core rule:

    Keep each unit's unanswered attempts in order. Match a reply to the oldest attempt that it fits, which
    also ends all older attempts. Deliver the reply only if every attempt that it fits belongs to the call
    that is waiting.

A *call* is one request by the program, and an *attempt* is each time that it is sent. A reply *fits* an
attempt if it has the right shape: the same function and byte count, the same confirmation, or an exception to
the same function. A reply that fits both the waiting call and an attempt of an earlier call is *ambiguous*.

The core rule never delivers a wrong value, however many frames are lost, damaged or late. But after one lost
frame it would find every later reply of that shape ambiguous. There are two ways to get back in step:

- By default, the master waits for a *drain period*, in which any late replies can arrive. It then assumes
  that the remaining attempts were lost.
- With `resync`, the master sends a harmless request whose reply has another shape. That reply ends all older
  attempts by the core rule, so nothing is assumed.

The core rule does not cover a reply that arrives twice. `repeats.py` has the defences against that.

Some further words:

- A *handle* is the program's object for a unit, with its settings in a `Target`. A unit can have several.
- The *guard time* follows a failed attempt. The unit is left alone for that long, so that a late reply can
  pass before the next request. The drain period is different: it follows a reply.
- A reply is *on time* if it begins when the waiting request's reply is due, going by the unit's latency.
- A few requests accept any reply that has their function code: a raw PDU, or a write to a unit with the quirk
  `loose_confirmation`. A reply that has the right function but not the right shape fits those *loosely*.

Read the modules in this order:

    unit_state.py       The named states of one unit, and the events that change them.
    repeats.py          Recognises replies that may be repeats.
    resync.py           The resync request, and how the master learns that a unit ignores it.
    classify.py         The pure function that decides what to do with a frame.
    attempts.py         The attempts in flight, and each way in which an attempt can end.
    matcher.py          Finds the unit and the request for each frame, and carries the decision out.
    latency.py          How soon a unit usually answers.
    transaction_ids.py  Issues the transaction ids of MBAP.
"""

from .matcher import ReplyMatcher

__all__ = ["ReplyMatcher"]
