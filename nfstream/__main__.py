"""`python -m nfstream` is the `nfstream` command."""

import sys

from nfstream.cli import main

sys.exit(main())
