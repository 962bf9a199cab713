"""Real actuators: learning what their drives do, and choosing the drives. docs/locking.md has the method."""
