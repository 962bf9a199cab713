"""Real actuators: learning what their drives do, and choosing the drives. docs/calibration.md has the method."""
