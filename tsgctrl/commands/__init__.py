"""What each command does. ``cli`` only reads the arguments, so that its help does not wait for these."""
