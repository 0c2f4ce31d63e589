"""What all kinds of policy share: the `Agent`, its checkpoint file, and layers to build from."""
