"""What people send on holds no secret. What they run is exact."""

import json
from pathlib import Path
from types import SimpleNamespace

import optuna
import pandas as pd
import pytest

from mmbo_tune import report
from mmbo_tune.text.passwords import is_path, is_secret

SECRET = "s3cr3tvalue"
ATTRIBUTES = {
    "repo": f"https://{SECRET}@example.org/model",
    "data": f"https://example.org/d?api_key={SECRET}",
    "blob": f"https://example.org/d?sv=1&sig={SECRET}",
    "password": SECRET,
    "HF_TOKEN": SECRET,
    "wandb_api_key": SECRET,
    "openai_token": SECRET,
    "command": f"train.py --hf-token={SECRET} --api-key {SECRET} --password '{SECRET} {SECRET}'",
    "argv": ["train.py", "--api-key", SECRET],
    "headers": f"Authorization: Bearer {SECRET}",
    "yaml": f"rate: 0.1\npassword: {SECRET}",
    "vendor": f"sk-{SECRET}",
    "config": {"logger": {"api_key": SECRET}, "urls": [f"https://{SECRET}@example.org"]},
}
URLS = [f"https://example.org/{name}?token={SECRET}" for name in "ab"]


def objective(trial):
    for name, value in ATTRIBUTES.items():
        trial.set_user_attr(name, value)
    trial.set_user_attr("link", f"https://example.org/{trial.number}?sig={SECRET}{trial.number}")
    return trial.suggest_int("x", 0, 9) + URLS.index(trial.suggest_categorical("source", URLS))


@pytest.fixture(params=["s.db", "s.csv"])
def source(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sampler = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(storage="sqlite:///s.db", sampler=sampler)
    study.optimize(objective, n_trials=14)
    study.trials_dataframe().to_csv("s.csv", index=False)
    return [request.param, "--minimize"] if request.param == "s.csv" else [request.param]


@pytest.mark.parametrize(
    "arguments",
    [
        ["report", "--output", "out.html"],
        ["report", "--json", "--output", "out.md"],
        ["alternatives", "--output", "out.csv"],
        ["optima", "--json", "--output", "out.csv"],
    ],
    ids=" ".join,
)
def test_no_output_holds_a_secret(cli, source, arguments):
    done = cli(arguments[0], *source, *arguments[1:])
    written = Path(arguments[-1]).read_text()
    assert "example.org" in written
    assert SECRET not in done.stdout + done.stderr + written


@pytest.mark.parametrize("limit", ["source==other", "password<=1", "link<=1", "config<=1"])
def test_no_error_holds_a_secret(cli, source, limit):
    done = cli("report", *source, "--limit", limit)
    assert limit.split("=")[0].strip("<") in done.stdout + done.stderr
    assert SECRET not in done.stdout + done.stderr


def test_settings_that_are_for_running_stay_exact(cli, source):
    cli("report", *source, "--output", "best.json")
    assert json.loads(Path("best.json").read_text())["source"] in URLS
    done = cli("suggest", *source, "-n", 2, "--output", "next.csv")
    assert SECRET in done.stdout
    assert SECRET not in done.stderr
    assert pd.read_csv("next.csv").filter(like="source").isin(URLS).all(axis=None)


@pytest.mark.parametrize("name", ["pad_token", "max_tokens", "tokenizer", "key_dim", "n_keys"])
def test_a_language_models_words_are_no_secrets(name):
    assert not is_secret(name)


def test_a_report_shows_no_text_but_paths(tmp_path):
    def loss(trial):
        for name, value in {"note": SECRET, "deep": [{"x": SECRET}], "model": "runs/a.pt"}.items():
            trial.set_user_attr(name, value)
        trial.set_user_attr("arguments", SimpleNamespace(key=SECRET))
        return trial.suggest_float("x", 0, 1)

    (study := optuna.create_study(sampler=optuna.samplers.RandomSampler(0))).optimize(loss, 12)
    (result := report(study, baseline=0)).save(page := tmp_path / "page.html")
    facts, html = repr(result.facts()), result._repr_html_()
    for text in page.read_text("utf-8"), html, str(result), result.to_markdown(), facts:
        assert SECRET not in text and "runs/a.pt" in text


PATHS = [
    r"best.pt",
    r"runs/7",
    r"/data/out/checkpoint-500",
    r"~/m.safetensors",
    r"C:\runs\a.pkl",
    r"s3://bucket/run_0_lr=0.1,opt=adam/checkpoint_000003",
    r"logs/epoch=3-step=99.ckpt",
]
OTHERS = [
    *("adam", "hunter2", "train.py --key a/b", "KEY=abc/def", "me@example.org", "user:pw/x"),
    *("https://hooks.example.org/T0/B0/x9", "s3://me:pw@bucket/a", "runs/token=abc/a.pt"),
    *("qZaLr8XtnFEMk/K2MDeNG/bPxRf4CYtq0W", "eyJhbGciOi.eyJzdWIiOi.SflKxwRJSMeKKF2QT4"),
]


@pytest.mark.parametrize("text", PATHS + OTHERS)
def test_what_is_plainly_a_path(text):
    assert is_path(text) == (text in PATHS)
