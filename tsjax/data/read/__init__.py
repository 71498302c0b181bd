"""Reading a user's file or table, and repairing it.

`formats` opens it, `tables` finds its columns, `times` gives each row its step, and `assemble`
joins them into a series. `spelling` reads single cells for them all.
"""

from tsjax.data.read.options import ReadOptions

__all__ = ["ReadOptions"]
