"""YAML for scenarios, training and studies."""
