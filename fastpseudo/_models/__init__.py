"""From a sample to each arm's estimate and the terms of its influence."""
