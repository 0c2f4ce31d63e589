"""The `pooled` policy: a perceptron that plans ahead in the one city that it was trained in."""
