"""Source points and forward solutions."""
