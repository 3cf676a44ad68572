"""``python -m cifar_experiment``."""

from cifar_experiment.cli import main

if __name__ == "__main__":
    main()
