"""Many pairs, a block at a time, on threads or a cluster."""
