"""``python -m mmbo_tune``."""

from mmbo_tune.cli import main

if __name__ == "__main__":
    main()
