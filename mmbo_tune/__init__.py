"""Find all the good local optima of an expensive objective, and say which are real."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmbo_tune import moved

if TYPE_CHECKING:
    from mmbo_tune.analysis.rows import Alternative, Change, Estimate, Optimum
    from mmbo_tune.history.reading import read_table
    from mmbo_tune.loop.function import optimize
    from mmbo_tune.reporting.report import Report
    from mmbo_tune.reporting.views import (
        confirm,
        find_alternatives,
        find_optima,
        plot_alternatives,
        plot_optima,
        report,
    )
    from mmbo_tune.samplers.joint_posterior import JointPosteriorSampler
    from mmbo_tune.samplers.multimodal import MultimodalSampler
    from mmbo_tune.samplers.pruner import MultimodalPruner
    from mmbo_tune.samplers.stopping import StopWhenSettled

__all__ = [
    "Alternative",
    "Change",
    "Estimate",
    "JointPosteriorSampler",
    "MultimodalPruner",
    "MultimodalSampler",
    "Optimum",
    "Report",
    "StopWhenSettled",
    "confirm",
    "find_alternatives",
    "find_optima",
    "optimize",
    "plot_alternatives",
    "plot_optima",
    "read_table",
    "report",
]

moved.install()

# Names load on first use, so that the command line's help does not wait for SciPy and Optuna.
_HOMES = {
    **dict.fromkeys(("Alternative", "Change", "Estimate", "Optimum"), "analysis.rows"),
    **dict.fromkeys(("find_alternatives", "find_optima", "report"), "reporting.views"),
    **dict.fromkeys(("confirm", "plot_alternatives", "plot_optima"), "reporting.views"),
    "JointPosteriorSampler": "samplers.joint_posterior",
    "MultimodalPruner": "samplers.pruner",
    "MultimodalSampler": "samplers.multimodal",
    "StopWhenSettled": "samplers.stopping",
    "optimize": "loop.function",
    "read_table": "history.reading",
    "Report": "reporting.report",
}


def __getattr__(name: str) -> Any:
    if name in ("kernels", "replay"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
