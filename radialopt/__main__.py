"""`python -m radialopt`."""

import sys

from radialopt.cli import main

if __name__ == "__main__":
    sys.exit(main())
