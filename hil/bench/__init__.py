"""The bench as a plan sees it: pins, routed to instruments, behind an interlock."""
