"""hil wiring: a fixture as a table and a drawing."""
