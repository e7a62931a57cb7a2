"""The command line, as ``python -m stingray_lagstats``."""

import sys

from ._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
