"""`Sleep-v0`: putting a plan's radios to sleep for milliseconds, under a delay budget."""
