"""From influences or resamples to covariances, limits and bands."""
