"""The slot-level simulator: a plan played with files, queues and sleep depths."""
