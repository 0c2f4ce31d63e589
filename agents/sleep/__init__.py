"""The policy for `Sleep-v0`: one small network that every radio runs on its own row."""
