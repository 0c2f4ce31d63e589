"""The same as `iabgym evaluate`."""

import sys

from iabgym.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
