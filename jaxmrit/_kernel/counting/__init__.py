"""From ranks to cumulative count tables."""
