import sys

from xdmd.cli import main

sys.exit(main())
