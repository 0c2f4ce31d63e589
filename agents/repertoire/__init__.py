"""The `repertoire` policy: a small network that picks among plans that a search has prepared."""
