import sys

from qptd.cli import main

sys.exit(main())
