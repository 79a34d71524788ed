"""Options, errors and small tools. Nothing here needs JAX."""
