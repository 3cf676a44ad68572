"""What the columns of well-known tools' exports mean, and what common column names suggest."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from mmbo_tune.text.words import key_of

Direction: TypeAlias = Literal["maximize", "minimize"]


@dataclass(frozen=True)
class Export:
    """One tool's conventions. Patterns match whole column names, in lower case.

    A table is the tool's if every one of ``marks`` matches a column. In an ``ordered`` table
    the parameters tend to come before the metric.
    """

    tool: str
    marks: tuple[str, ...]
    prefix: str = ""
    metric: str = ""
    bookkeeping: str = ""
    ordered: bool = True

    @property
    def complete(self) -> bool:
        """Whether a tool wrote the table, and put every parameter under its prefix."""
        return bool(self.prefix and self.bookkeeping)

    @property
    def is_search_cv(self) -> bool:
        """Whether the table is the ``cv_results_`` of a scikit-learn search."""
        return self.prefix == "param_"

    def owns(self, name: str) -> bool:
        """Whether a column is under the prefix of the parameters."""
        return bool(self.prefix) and key_of(name).startswith(self.prefix)


#: Tune writes the first, and its older releases wrote the second.
CONFIG_PREFIXES = ("config/", "config.")
EXPORTS = (
    Export(
        "an Optuna export",
        marks=(r"params_.+", r"values?(_.+)?"),
        prefix="params_",
        metric=r"values?(_.+)?",
        bookkeeping=r"number|datetime_.+|(system_attrs|distributions|intermediate_values)_.+",
    ),
    *(
        Export(
            "a Ray Tune export",
            marks=(rf"{re.escape(prefix)}.+", "trial_id|training_iteration|time_total_s|logdir"),
            prefix=prefix,
            bookkeeping=r"done|logdir|date|pid|hostname|node_ip|experiment_(id|tag)"
            r"|training_iteration|time_this_iter_s|.+_since_restore|should_checkpoint"
            r"|checkpoint_dir_name|warmup_time|(timesteps|episodes)_total",
        )
        for prefix in CONFIG_PREFIXES
    ),
    Export(
        "scikit-learn's cv_results_",
        marks=(r"param_.+", r"mean_test_.+"),
        prefix="param_",
        metric=r"mean_test_.+",
        bookkeeping=r"params|split\d+_.+|rank_.+|std_(fit|score)_time|mean_score_time|iter|n_resources",
    ),
    Export(
        "MLflow's search_runs",
        marks=(r"params\..+", r"metrics\..+"),
        prefix="params.",
        metric=r"metrics\..+",
        bookkeeping=r"run_id|experiment_id|artifact_uri|(start|end)_time|tags\..+",
    ),
    Export(
        "MLflow's runs",
        marks=("run_(uu)?id", r"experiment_id|artifact_uri|(tags\.)?mlflow\..+"),
        bookkeeping=r"run_(uuid|name)|experiment_id|artifact_uri|(start|end)_time|lifecycle_stage"
        r"|user_id|(tags|mlflow)\..+",
    ),
    Export(
        "an Ax export",
        marks=("trial_index|arm_name", "trial_status|generation_(method|node)"),
        bookkeeping=r"trial_(index|status)|arm_name|generation_.+|(fail|status)_reason|reason"
        r"|is_feasible",
        ordered=False,
    ),
    Export(
        "an MLflow export",
        marks=("run id", "start time|source type|source name"),
        bookkeeping=r"start time|(run )?name|source (type|name)|user|models?|datasets?|version"
        r"|description|mlflow\..+",
    ),
    Export("tidymodels' metrics", marks=(r"\.config",), bookkeeping=r"\.config|\.iter|id\d*"),
    Export(
        "a Weights & Biases export",
        marks=("name", "state|created|sweep|id|end time", "runtime|created|sweep|user|tags"),
        bookkeeping=r"name|notes|user|tags|created|updated|end time|sweep|group|job type|hostname"
        r"|description|commit|github|gpu (count|type)|_.+",
    ),
    *(Export("a log", (rf"{re.escape(prefix)}.+",), prefix) for prefix in CONFIG_PREFIXES),
)
PLAIN = Export("a plain table", marks=())

BOOKKEEPING = r"unnamed: \d+|index|#|(trial|run|job)?[ _]?id|trial|run|date|timestamp|state|status"
BOOKKEEPING += (
    r"|format(_version)?|notes?|comments?|(exp(eriment)?|run|trial)\.?[ _]?(no|nr|number|#)\.?"
)
BOOKKEEPING += r"|s?\.? ?no\.|nr\.?|host(name)?|node|user|logdir"
#: Bookkeeping that differs between the repeats of a setting, and so is crossed with the settings.
REPEAT_LABEL = (
    r"unnamed: \d+|index|#|(.*[ _])?(id|no|nr|number|#)\.?|trial|run|date|timestamp|notes?"
)
REPEAT_LABEL += r"|comments?|host(name)?|node|user|(start|end)[ _]time|created|updated|sweep|group"
#: Names of results and costs that parameters have too.
EITHER = {"cost", "precision", "time", "speed", "memory", "duration", "error"}
#: What a run logs beside its result.
LOGGED = r"(.*[ _./])?((best|stop(ped)?|last|final)[ _](epoch|iter(ation)?|step|round)|global_step"
LOGGED += (
    r"|grad(ient)?[ _]?norm|(std|sd|stdev|stderr|sem)([ _].*)?|(fold|split|cv)[ _]?\d+([ _].*)?)"
)
#: A speed, which is measured and not set.
RATE = r".*(per[ _](s|sec|second|minute|min|hour)|/ ?(s|sec|second))\)?|(.*[ _./])?throughput"
RATE += r"|(.*[ _./])?(speed|fps)"
#: The start of a metric's name that other results share, as in metrics/recall and val_f1.
FAMILY = r"[^/]+/|(val|valid|validation|train|test|eval|metrics?)[ _.]"
REPLICATE = r"(random[ _])?seed|random_state|fold|rep(eat|licate|etition)?"
FINISHED = {"complete", "completed", "finished", "terminated", "done", "ok", "success", "succeeded"}
FINISHED |= {"converged", "successful", "passed"}
RUNNING = {"running", "pending", "waiting", "queued", "scheduled", "staged", "candidate"}
UNFINISHED = {"fail", "failed", "crashed", "killed", "error", "errored", "pruned", "abandoned"}
UNFINISHED |= {"cancelled", "canceled", "aborted", "preempted", "diverged", "timeout", "oom"}

HIGHER = {"accuracy", "acc", "auc", "f1", "bleu", "precision", "recall", "reward", "r2", "score"}
HIGHER |= {"yield", "auroc", "auprc", "aucpr", "rsq", "kap", "kappa", "mcc", "iou", "miou", "dice"}
HIGHER |= {"ndcg", "mrr", "psnr", "ssim", "rouge", "sensitivity", "specificity", "fscore", "top1"}
LOWER = {"loss", "error", "err", "mse", "rmse", "mae", "perplexity", "ppl", "wer", "logloss"}
LOWER |= {"mape", "smape", "msle", "rmsle", "brier", "nll", "cer", "fid", "regret"}
NEUTRAL = {"value", "metric", "objective", "result", "fitness"}
COSTS = {"time", "seconds", "runtime", "duration", "latency", "memory", "flops", "cost"}
COSTS |= {"param", "params", "parameters"}
#: Words at the end of a name that do not say what it is.
FILLERS = {"mean", "avg", "val", "valid", "validation", "test", "train", "dev", "total", "macro"}
FILLERS |= {"micro", "weighted", "class", "s", "ms", "sec", "minutes", "hours", "mb", "gb"}


def matches(pattern: str, key: str) -> bool:
    """Whether a name fits a pattern, even if somebody has made words of it."""
    return any(re.fullmatch(pattern, name) for name in (key, key.replace(" ", "_")))


def export_of(keys: Collection[str]) -> Export:
    """The tool that wrote columns of these names."""
    for export in EXPORTS:
        # A prefix must be exact, since it is cut off the names.
        fits = re.fullmatch if export.prefix else matches
        if all(any(fits(mark, key) for key in keys) for mark in export.marks):
            return export
    return PLAIN


def _last_word(key: str) -> str:
    """The word that says what a column is: "val_loss" is a loss, and "loss_weight" is not."""
    words = re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]|@\d+", " ", key).replace("²", "2"))
    # A "score" says nothing, unless the word before it does.
    words = (
        words[:-1] if words[1:] and words[-1] == "score" and words[-2] in HIGHER | LOWER else words
    )
    return next((word for word in reversed(words) if word not in FILLERS), "")


def sounds_like_metric(key: str) -> bool:
    """Whether a column's name is that of a measure of quality."""
    return _last_word(key) in HIGHER | LOWER | NEUTRAL


def sounds_like_cost(key: str) -> bool:
    """Whether a column's name is that of a resource used."""
    return _last_word(key) in COSTS


def direction_of(key: str, export: Export, values: Sequence[Any] = ()) -> Direction | None:
    """The direction that a metric's name makes plain, if its ``values`` agree."""
    word = _last_word(key)
    if export.metric and key.startswith("mean_test_"):
        # Scikit-learn negates losses, unless the user's scorer did not say that it is one.
        positive = any(isinstance(value, int | float) and value > 0 for value in values)
        return None if word in LOWER and positive else "maximize"
    if "neg" in key or word == "score":
        return None
    return "maximize" if word in HIGHER else "minimize" if word in LOWER else None
