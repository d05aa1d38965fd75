import sys

from frmap.cli import main

sys.exit(main())
