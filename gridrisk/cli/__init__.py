"""The `gridrisk` command."""
