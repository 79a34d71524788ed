"""What sums up a screen: directness, near-duplicates and modules."""
