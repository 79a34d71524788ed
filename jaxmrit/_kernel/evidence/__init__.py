"""Evidence that needs no search."""
