"""`python -m schottky_tune` is the `schottky-tune` command."""

import sys

from schottky_tune.cli import main

if __name__ == "__main__":
    sys.exit(main())
