"""Which reply is whose: the fate of each request, and the state of each unit.

A serial reply names no request, and many converters only wrap it in the newest transaction id. What can be
relied on is that a unit answers in order. So an attempt that got no reply is a *debt*, and:

1. Time alone settles no debt. A reply that could pay another call's debt is only a sign of life: it pays the
   oldest debt that it fits, and the request is asked again at no cost to its retries. A write is never
   repeated for this, and fails instead. A reply that can only be this call's settles all before it.
2. After a sign of life, requests whose replies could be mistaken wait until the unit is *quiet*, or has paid
   everything. The first reply after that settles the remaining debts, if it comes as promptly as usual.
3. A reply that has been heard before may be a repeat. It is *held*, and one that follows is preferred. A
   damaged reply, and one that does not fit the request, are held likewise. So, now and then, is a new
   one, to see whether the master has fallen behind.
4. A transaction id decides alone only if requests are pipelined, or once a late reply has borne its own.

A unit:

    in step ──no reply──► in doubt ──no reply again──► silent
       ▲                     │  ▲                         │
       └──all paid, or quiet─┘  └──────sign of life───────┘

A request:

    queued ──► in flight ──► answered
      ▲           │   └────► held ──► answered, if nothing follows a familiar reply
      │           ▼           │
      ├─retry── given up ◄────┤       a timeout, a lost link, or a bad reply
      │           └► failed   │
      └────────ask again──────┘       the reply may be another's

With a guard time of 0, rules 1 to 3 are off, and a reply that fits the waiting request is taken.

`frame_matching` finds the account for each frame. `unit_account` has one unit's state, and gives a verdict by
these rules, with the help of `history` and `latency`. `request_fate` carries the verdict out.
"""

from .frame_matching import Ledger

__all__ = ["Ledger"]
