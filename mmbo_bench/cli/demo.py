"""``mmbo-tune demo``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mmbo_tune.cli import options as o
from mmbo_tune.cli.terminal import say
from mmbo_tune.errors import require_extra


def demo(
    trials: Annotated[
        int, Option(min=1, metavar="N", help="Networks to train, with the reruns.")
    ] = 100,
    seed: o.Seed = 0,
    min_probability: o.MinProbability = None,
    plot: o.Plot = Path("demo.png"),
    as_json: o.Json = False,
    output: Annotated[Path, Option(metavar="FILE", help="Save the report's page here.")] = Path(
        "demo.html"
    ),
) -> None:
    """Tune a small neural network, live.

    It learns handwritten digits. The search starts from the defaults, ends with reruns that confirm
    its choice, and takes about a minute.

    \b
    Example:
      mmbo-tune demo --plot demo.png
    """
    require_extra("demo", "sklearn")
    o.check_targets(plot=plot, output=output)
    from mmbo_bench.digits import COSTS, DEFAULTS, METRIC, SPACE, digits_training
    from mmbo_tune.cli.views import save_alternatives, show_optima
    from mmbo_tune.history.options import Options
    from mmbo_tune.loop.function import optimize
    from mmbo_tune.reporting.report import check_suffix, report_on

    check_suffix(output)
    Options.of(min_probability=min_probability)
    say("Tuning a scikit-learn MLP on the digits data: depth, width, activation and learning rate.")
    named: dict[str, Any] = {"defaults": DEFAULTS, "metric": METRIC, "costs": COSTS}
    study = optimize(digits_training(), SPACE, n_trials=trials, seed=seed, **named).study
    result = report_on(study, min_probability=min_probability)
    if as_json:
        show_optima(result, (), as_json=True, alternatives=result.alternatives)
    else:
        print(result)
    save_alternatives(result, output=None, plot=plot)
    result.save(output)
    say(f"Wrote {output}. Open it in a browser.")
