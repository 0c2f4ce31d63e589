"""Labels, imitation and RL: all that makes a checkpoint."""
