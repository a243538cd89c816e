"""The verbs `batch` and `grid`: one verb over many stocks, scenarios or settings."""
