"""How a sweep was asked for: its record in the run folder, and the repetition of that command."""

from tsjax.provenance.call import Call
from tsjax.provenance.recording import record
from tsjax.provenance.repeating import repeated

__all__ = ["Call", "record", "repeated"]
