"""The names under which stored SB3 archives of releases 0.1.0 to 0.4.0 find `GraphPolicy`."""

from iabgym.plumbing.plugins import lazy_names

__getattr__ = lazy_names(__name__, {"GraphPolicy": "graph_policy"})
