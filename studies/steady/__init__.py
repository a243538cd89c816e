"""The verbs `stability` and `reference`: which states persist, the reference points, and status."""
