"""What the user sees of a comparison: tables, checks and words."""
