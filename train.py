"""The same as `iabgym train`."""

import sys

from iabgym.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
