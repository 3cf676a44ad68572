import csv
import json
import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.replay.grids import OPTIMA, text


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "results.csv"
    path.write_text(text("depth,width,accuracy,size", lambda d, w, a: f"{d},{w},{a},{d * w}"))
    return path


def test_optima_prints_the_other_columns_beside_each(cli, table):
    result = cli("optima", table)
    assert result.stdout.splitlines()[2].split() == ["1", "3", "2048", "0.815", "1.00", "6144"]
    assert "Metric: accuracy, to maximize" in result.stderr


@pytest.mark.parametrize("command", ["optima", "replay"])
def test_json_is_all_of_standard_output(cli, table, tmp_path, command):
    result = cli(
        command,
        table,
        "--metric",
        "Accuracy",
        "--maximize",
        "--params",
        "depth,width",
        "--json",
        "--plot",
        tmp_path / "a.png",
    )
    content = json.loads(result.stdout)
    assert [(*o["params"].values(), o["value"]) for o in content["optima"]] == OPTIMA
    assert (content["format_version"], content["optima"][0]["probability"]) == (1, 1)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_alternatives_of_a_table_as_text_json_csv_and_picture(cli, table, tmp_path):
    files = ["--output", tmp_path / "a.csv", "--plot", tmp_path / "a.svg"]
    lines = cli("alternatives", table, "--cost", "Size", "-n", 3, *files).stdout.splitlines()
    assert lines[2].split() == ["1", "0.815", "6,144", "best"]
    assert lines[3].endswith("depth=3, width=2048")
    assert len(lines) == 2 + 2 * 2  # the next cheaper row is no better than the typical one
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert [row["reason"] for row in rows] == [line.split("  ")[-1] for line in lines[2::2]]
    assert "2 alternatives" in (tmp_path / "a.svg").read_text("utf-8")
    options = ["--cost", "size", "--limit", "size<=4000", "--json"]
    first = json.loads(cli("alternatives", table, *options).stdout)["alternatives"][0]
    assert (first["value"], first["costs"], first["reason"]) == (0.74, {"size": 512}, "best")


def test_replay_compares_samplers_over_seeds(cli, table, tmp_path):
    result = cli(
        "replay",
        table,
        "--samplers",
        "multimodal,random",
        "--seeds",
        2,
        "--plot",
        tmp_path / "a.svg",
    )
    assert "evaluated 2 of the table's 2 true optima" in result.stdout
    assert result.stdout.splitlines()[-1].split() == ["random", "2.0", "1.00", "0.815"]
    assert "true optima evaluated" in (tmp_path / "a.svg").read_text()


def test_users_text_stays_text(cli, tmp_path):
    source, output = tmp_path / "in.csv", tmp_path / "out.csv"
    source.write_text("[bold]$a_{$,=name,loss\n1,=1+1,-3\n2,=1+1,1\n1,\x1b[2Jx,2\n2,\x1b[2Jx,-1\n")
    result = cli("optima", source, "--output", output, "--plot", tmp_path / "a.png")
    assert "[bold]$a_{$" in result.stdout
    assert r"\x1b[2Jx" in result.stdout
    with output.open(encoding="utf-8-sig") as file:
        header, first, _ = csv.reader(file)
    assert (header[1], first[1:3]) == ("'=name", ["'=1+1", "-3.0"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("optima missing.csv", "No such file"),
        ("optima .", "directory"),
        ("optima {} --metric nothing", "no column 'nothing'"),
        ("optima {} --maximize --minimize", "not both"),
        ("optima {} --output {}", "is the input"),
        ("optima {} --plot a.txt", ".png"),
        ("optima {} --plot nowhere/a.png", "no folder"),
        ("optima {} --threshold nan", "threshold"),
        ("optima {} --rows a=1:x", "not a range"),
        ("optima {} --bogus", "--bogus"),
        ("optima nonsense://x", "Cannot read the storage"),
        ("alternatives {} --cost speed", "'speed' is in no complete trial. Costs there are: size"),
        ("alternatives {} -n 0", "-n"),
        ("alternatives {} --output {}", "is the input"),
        ("report {} --output report.csv", "must end in .html or .md"),
        ("report {} --output {}", "is the input"),
        ("report {} --ban deep", "no parameter 'deep' to ban. Parameters: depth, width"),
        ("replay {} --trials 0", "--trials"),
        ("replay {} --samplers best", "no sampler 'best'"),
        ("benchmark --methods magic", "no method 'magic'"),
        ("paper table9", "no experiment"),
    ],
)
def test_a_mistake_gives_one_line_and_status_2(cli, table, arguments, cause):
    result = cli(*(str(table) if word == "{}" else word for word in arguments.split()))
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert cause in result.stderr


COMMANDS = {
    "mmbo_tune": "run report alternatives optima suggest replay demo benchmark paper",
    "cifar_experiment": "tune train grid replay throughput simulate",
}


@pytest.mark.parametrize(
    ("program", "command"), [(p, c) for p, names in COMMANDS.items() for c in names.split()]
)
def test_help_has_an_example(cli, program, command):
    assert (
        f"{program.replace('_', '-')} {command} "
        in cli(command, "--help", program=program).stdout.split("Example")[1]
    )


@pytest.mark.parametrize("program", COMMANDS)
def test_the_list_of_commands_cuts_no_summary_short(cli, program):
    listed = cli("--help", program=program).stdout.split("Commands:")[1].strip().splitlines()
    assert [line.split()[0] for line in listed] == COMMANDS[program].split()
    assert not [line for line in listed if line.endswith("...")]


@pytest.mark.parametrize("program", COMMANDS)
def test_the_version_is_the_installed_one(cli, program):
    result = cli("--version", program=program)
    assert (result.returncode, result.stdout) == (0, f"mmbo-tune {version('mmbo-tune')}\n")


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import mmbo_tune.cli, cifar_experiment.cli", "numpy optuna"),
        (
            "from mmbo_tune import MultimodalSampler, JointPosteriorSampler, find_optima",
            "torch ray pandas matplotlib",
        ),
        (
            "from cifar_experiment.cli import app; app(['replay'], standalone_mode=False)",
            "torch ray",
        ),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, heavy):
    output = subprocess.check_output(
        [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"], text=True
    )
    assert set(heavy.split()).isdisjoint(output.splitlines()[-1].split())


def test_a_missing_extra_gives_the_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    assert 'pip install ".[demo]"' in cli("demo").stderr


def test_the_demo_trains_real_networks(cli, tmp_path):
    result = cli("demo", "--trials", 3, "--json", "--plot", tmp_path / "demo.png")
    content = json.loads(result.stdout)
    assert content["metric"] == "validation loss"
    assert list(content["alternatives"][0]["costs"]) == ["weights", "duration"]
    assert (tmp_path / "demo.png").exists()


@pytest.mark.long
def test_the_benchmark_runs_in_parallel_and_writes_its_files(cli, tmp_path):
    options = [
        "--output",
        tmp_path / "a.json",
        "--plot",
        tmp_path / "a.png",
        "--calibration",
        "--jobs",
        2,
    ]
    result = cli(
        "benchmark",
        "--problems",
        "paper1d",
        "--methods",
        "multimodal,random",
        "--seeds",
        2,
        *options,
    )
    methods = json.loads((tmp_path / "a.json").read_text())["methods"]
    assert methods["multimodal"]["recall"] > max(methods["random"]["recall"], 0.8)
    assert "share real" in result.stdout


def test_ctrl_c_in_the_demo_ends_it_and_records_no_half_trained_network(cli, monkeypatch, tmp_path):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sklearn.neural_network.MLPClassifier._backprop", interrupt)
    assert cli("demo", "--trials", 5).returncode == 130 and not list(tmp_path.iterdir())
