"""From what callers pass to plain arrays. Pseudo-values need only `checks` and `groups`, which avoid pandas."""
