"""`python -m longshape`."""

import sys

from longshape.cli import main

sys.exit(main())
