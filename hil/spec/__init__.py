"""Units, limits, conditions, verdicts and the files that hold them."""
