"""What in a recording is not the brain: faulty channels, heartbeats and blinks."""
