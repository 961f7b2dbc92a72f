"""Break the simulated chip and the simulated bench, and see whether the plan notices."""
