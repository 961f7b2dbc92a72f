"""Results for people to read: a unit's report and a lot's summary."""
