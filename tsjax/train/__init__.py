"""One trial as functions of arrays, which `tsjax.engine` and `tsjax.pack` map over many.

All are pure but those that shuffle the batches and draw the initial weights, on the host.
"""
