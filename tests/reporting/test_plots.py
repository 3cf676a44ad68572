import io

import numpy as np
import optuna
import pytest

from mmbo_tune import find_alternatives, find_optima, plot_alternatives, plot_optima
from tests.analysis.test_alternatives import network, random_study
from tests.compatibility.objectives import conditional
from tests.objectives import himmelblau, run, two_hills


def rendered(figure):
    figure.savefig(io.BytesIO())
    return figure.axes[0]


def marks(axes):
    return {text.get_text(): text.get_position() for text in axes.texts}


def test_a_curve_follows_the_function_on_its_log_axis():
    study = run(
        lambda trial: -two_hills(np.log10(trial.suggest_float("rate", 1, 1e4, log=True)) / 4),
        25,
        "minimize",
    )
    axes = rendered(plot_optima(study))
    x, y = axes.lines[0].get_data()
    assert axes.get_xscale() == "log"
    np.testing.assert_allclose(y, [-two_hills(np.log10(rate) / 4) for rate in x], atol=0.05)
    assert marks(axes) == {
        str(n): (o.params["rate"], o.value) for n, o in enumerate(find_optima(study), 1)
    }


def test_a_map_numbers_the_optima_where_they_are():
    study = run(himmelblau, 50, "minimize")
    axes = rendered(plot_optima(study))
    assert marks(axes) == {
        str(n): tuple(o.params.values()) for n, o in enumerate(find_optima(study), 1)
    }
    assert (axes.get_xlim(), axes.get_xlabel()) == ((-6, 6), "x")


def test_a_map_of_a_lattice_has_the_true_values_and_orientation():
    study = run(
        lambda t: (
            t.suggest_categorical("layers", [29, 50, 101]) - t.suggest_int("width", 2, 8, step=2)
        ),
        12,
        deterministic_objective=True,
    )
    axes = rendered(plot_optima(study))
    assert [label.get_text() for label in axes.get_yticklabels()] == ["29", "50", "101"]
    np.testing.assert_allclose(
        axes.collections[0].get_array(), np.subtract.outer([29, 50, 101], [2, 4, 6, 8])
    )


def test_more_parameters_get_a_panel_each_and_names_stay_text():
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["$a_{$", None, "b"])
        return (
            two_hills(trial.suggest_float(r"$\bad{$", 0, 1))
            - trial.suggest_int("n", 1, 3)
            - (kind is None)
        )

    figure = plot_optima(run(objective, 50))
    rendered(figure)
    assert [axes.get_xlabel() for axes in figure.axes] == ["kind", r"\$\bad{\$", "n"]


def test_an_inactive_parameter_is_shown_as_absent():
    figure = plot_optima(run(conditional, 45, "minimize"))
    rendered(figure)
    panels = {axes.get_xlabel(): marks(axes) for axes in figure.axes}
    assert panels == {"optimiser": {}, "rate": {}, "momentum": {"absent": (0.5, 0)}}


def test_a_study_without_results_is_refused():
    with pytest.raises(ValueError, match="nothing to plot"):
        plot_optima(optuna.create_study())


def test_alternatives_are_numbered_against_each_cost_or_shown_by_their_loss():
    study = random_study(network, direction="maximize")
    choices = find_alternatives(study, costs=["size"])
    axes = rendered(plot_alternatives(study, costs=["size"]))
    lines = [line.get_xydata() for line in axes.lines if line.get_markevery()]
    pointers = {tuple(disc): tuple(place) for place, disc in lines}
    assert {number: pointers[disc] for number, disc in marks(axes).items()} == {
        str(n): (choice.costs["size"], choice.value) for n, choice in enumerate(choices, 1)
    }
    values = [choice.predicted_value for choice in find_alternatives(study)]
    bars = rendered(plot_alternatives(study)).patches
    assert [bar.get_width() for bar in bars] == pytest.approx(values[0] - np.array(values))


def test_the_labels_of_a_cost_over_one_decade_do_not_overlap():
    def objective(trial):
        trial.set_user_attr("seconds", trial.suggest_float("x", 0.02, 4, log=True))
        return trial.params["x"]

    axes = rendered(plot_alternatives(run(objective, 12, "maximize"), costs=["seconds"]))
    labels = [label for label in axes.get_xticklabels(which="both") if label.get_text()]
    boxes = [label.get_window_extent() for label in labels]
    assert axes.get_xscale() == "log"
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_labels_that_share_a_long_prefix_stay_distinct():
    prefix = "pipeline__classifier__optimiser__"

    def objective(trial):
        kind = trial.suggest_categorical(
            "kind", [f"{prefix}{n}{'x' * 30}" for n in ("a", "b", "ba")]
        )
        return (
            len(kind)
            + trial.suggest_float(f"{prefix}rate", 0, 1)
            + trial.suggest_int(f"{prefix}n", 0, 3)
        )

    panels = plot_optima(random_study(objective, 15)).axes
    assert [axes.get_xlabel().split("__")[-1] for axes in panels] == ["kind", "rate", "n"]
    ticks = {label.get_text() for label in panels[0].get_xticklabels()}
    assert len(ticks) == 3 and max(map(len, ticks)) < 20
