"""From arrays and frames to coded columns of integer ranks. Only `narrowing` imports JAX."""
