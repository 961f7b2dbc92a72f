"""hil doctor: what is wrong with a machine or a station, and how to mend it."""
