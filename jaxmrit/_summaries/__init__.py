"""From the pairs of a screen to its direct links, near-duplicates and modules."""
