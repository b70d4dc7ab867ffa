import sys

from jaxmcf.cli import main

sys.exit(main())
