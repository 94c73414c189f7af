"""From times and events to pseudo-values, as two-piece matrices."""
