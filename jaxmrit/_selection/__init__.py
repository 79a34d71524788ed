"""`select`: the fewest columns that a target needs."""
