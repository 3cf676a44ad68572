"""The paper's experiment: ResNeXt on CIFAR-10, over depth and width. Run ``cifar-experiment``."""
