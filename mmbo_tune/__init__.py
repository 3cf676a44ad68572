"""Find all the good local optima of an expensive objective, and say which are real."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmbo_tune import moved

if TYPE_CHECKING:
    from mmbo_tune.plot import plot_alternatives, plot_optima
    from mmbo_tune.reporting.confirming import confirm
    from mmbo_tune.reporting.report import Report, report
    from mmbo_tune.results.alternatives import find_alternatives
    from mmbo_tune.results.optima import find_optima
    from mmbo_tune.results.rows import Alternative, Change, Estimate, Optimum
    from mmbo_tune.results.settling import StopWhenSettled
    from mmbo_tune.samplers.joint_posterior import JointPosteriorSampler
    from mmbo_tune.samplers.multimodal import MultimodalSampler
    from mmbo_tune.samplers.pruner import MultimodalPruner
    from mmbo_tune.tables.reading import read_table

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
    "plot_alternatives",
    "plot_optima",
    "read_table",
    "report",
]

moved.install()

# Names load on first use, so that the command line's help does not wait for SciPy and Optuna.
_HOMES = {
    "Alternative": "results.rows",
    "Change": "results.rows",
    "Estimate": "results.rows",
    "JointPosteriorSampler": "samplers.joint_posterior",
    "MultimodalPruner": "samplers.pruner",
    "MultimodalSampler": "samplers.multimodal",
    "Optimum": "results.rows",
    "StopWhenSettled": "results.settling",
    "confirm": "reporting.confirming",
    "find_alternatives": "results.alternatives",
    "find_optima": "results.optima",
    "plot_alternatives": "plot",
    "plot_optima": "plot",
    "read_table": "tables.reading",
    "Report": "reporting.report",
    "report": "reporting.report",
}


def __getattr__(name: str) -> Any:
    if name in ("kernels", "replay"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
