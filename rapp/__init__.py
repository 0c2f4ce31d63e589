"""`iabgym rapp`: reports in, a controller's decision, and changes out over O1. Internal.

`control` runs the loop. It takes its input from `reports`, which parses files with `logs`, and it
acts through `nodes`. `simulation` and `briefings` build on these.
"""
