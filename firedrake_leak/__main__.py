"""``python -m firedrake_leak`` is the ``firedrake-leak`` command."""

import sys

from .cli import main

sys.exit(main())
