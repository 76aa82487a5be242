import sys

from mesolib.runner.cli import main

if __name__ == "__main__":
    sys.exit(main())
