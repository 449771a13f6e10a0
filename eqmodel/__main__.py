"""`python -m eqmodel`."""

import sys

from eqmodel._cli import main

if __name__ == "__main__":
    sys.exit(main())
