import sys

from xdmd.cli.command import main

sys.exit(main())
