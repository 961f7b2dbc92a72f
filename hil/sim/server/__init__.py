"""The simulated bench on loopback, in real time."""
