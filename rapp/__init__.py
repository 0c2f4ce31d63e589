"""`iabgym rapp`: reports in, a controller's decision, and changes out over O1. Internal."""
