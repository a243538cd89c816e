"""The verbs `plan`, `compare` and `export`: the best harvest if the estimates were exact, and its check."""
