"""`python -m ltvid` is the `ltvid` command."""

import sys

from ltvid.cli import main

if __name__ == "__main__":
    sys.exit(main())
