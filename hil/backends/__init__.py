"""What a bench stands on: real instruments, simulated ones, or a recording."""
