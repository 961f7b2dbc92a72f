"""Running plans on units: the plain library under the pytest plugin and the commands."""
