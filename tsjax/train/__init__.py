"""One trial, as pure functions. `tsjax.engine` maps them over many."""
