"""How methods are named in the tables of studies and of the benchmark."""

OWN = "yours: "  # begins the name of a method that a user adds to ours
