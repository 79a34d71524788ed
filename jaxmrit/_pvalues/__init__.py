"""From evidence to p-values and q-values."""
