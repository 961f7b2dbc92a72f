"""Temperature chambers: what they share, and a dialect for each maker."""
