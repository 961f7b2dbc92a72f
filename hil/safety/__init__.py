"""What keeps a part from harm: the interlock, the guardian, signals and locks."""
