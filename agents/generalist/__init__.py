"""The `generalist`: one graph network that plans ahead in any network, and how it is trained."""
