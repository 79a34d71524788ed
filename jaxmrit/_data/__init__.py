"""From files and frames to coded columns. Nothing here needs JAX."""
