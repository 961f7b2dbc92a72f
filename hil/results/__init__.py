"""The results store, and the exports and reports made from it."""
