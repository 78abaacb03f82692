import sys

from ftqlbm.cli import main

sys.exit(main())
