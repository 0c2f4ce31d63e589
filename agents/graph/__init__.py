"""The `graph` policy: a graph neural network that edits one hour's plan, radio by radio."""
