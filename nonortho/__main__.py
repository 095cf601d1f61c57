"""`python -m nonortho`."""

from nonortho.cli import main

raise SystemExit(main())
