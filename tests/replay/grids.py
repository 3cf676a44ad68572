"""A small table whose optima are known by inspection."""

DEPTHS, WIDTHS = (1, 2, 3), (256, 512, 1024, 2048)
ACCURACY = ((0.61, 0.74, 0.62, 0.6), (0.63, 0.66, 0.65, 0.71), (0.6, 0.62, 0.72, 0.815))
ROWS = [(d, w, ACCURACY[i][j]) for i, d in enumerate(DEPTHS) for j, w in enumerate(WIDTHS)]
OPTIMA = [(3, 2048, 0.815), (1, 512, 0.74)]


def text(header="depth,width,accuracy", row=lambda d, w, a: f"{d},{w},{a}", end="\n"):
    return end.join([header, *(row(*values) for values in ROWS), ""])


def summary(optima):
    return [(*optimum.params.values(), optimum.value) for optimum in optima]
