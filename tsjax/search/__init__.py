"""A fair search for each model's settings: its space, the drawing of candidates, and halving."""

from tsjax.search.candidates import Candidates
from tsjax.search.history import History
from tsjax.search.searches import Rules, Search

__all__ = ["Candidates", "History", "Rules", "Search"]
