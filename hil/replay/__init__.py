"""Running a plan again from a recording."""
