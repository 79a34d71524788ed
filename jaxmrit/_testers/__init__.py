"""From coded columns to a record for each pair."""
