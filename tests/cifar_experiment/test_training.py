import copy
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

torch = pytest.importorskip("torch")
pytest.importorskip("torchvision")

from cifar_experiment import data, devices, model, training  # noqa: E402
from cifar_experiment.choice import Choice  # noqa: E402
from cifar_experiment.recipe import STAGES, Recipe  # noqa: E402
from cifar_experiment.throughput import images_per_second  # noqa: E402

RECIPE = Recipe(epochs=4, image_size=8, batch_size=32)
torch.set_num_threads(1)


@pytest.fixture(scope="module")
def splits(images, tmp_path_factory):
    return data.load_splits(images, RECIPE, tmp_path_factory.mktemp("cache"))


@pytest.mark.parametrize(
    ("layers", "width", "count"),
    [(29, 4, 113_226), (29, 16, 1_716_810), (50, 4, 526_666), (101, 4, 970_570)],
)
def test_parameter_counts_are_the_papers(layers, width, count):
    assert model.count_parameters(layers, width) == count


@pytest.mark.parametrize("layers", STAGES)
def test_each_network_has_its_depth(layers):
    assert 3 * sum(STAGES[layers]) + 2 == layers
    assert model.resnext(layers, 1)(torch.zeros(2, 3, 8, 8)).shape == (2, 10)


def test_each_augmented_image_is_a_padded_crop_or_its_mirror():
    pixels = torch.randint(1, 255, (40, 8, 8, 3), dtype=torch.uint8)
    seen = set()
    for image, result in zip(
        pixels.numpy(),
        training.augment(pixels, torch.Generator().manual_seed(0)).numpy(),
        strict=True,
    ):
        padded = np.pad(image, ((1, 1), (1, 1), (0, 0)))
        (match,) = [
            (i, j, s)
            for i in range(3)
            for j in range(3)
            for s in (1, -1)
            if (padded[i : i + 8, j : j + 8][:, ::s] == result).all()
        ]
        seen.add(match)
    assert len(seen) > 10


def test_training_learns_and_resumes_exactly(splits):
    whole, resumed = (training.Trainer(29, 1, RECIPE, 3) for _ in range(2))
    train = whole.to_device(splits.train)
    losses = [whole.train_epoch(*train) for _ in range(2)]
    resumed.load(copy.deepcopy(whole.state()))
    losses += [whole.train_epoch(*train) for _ in range(2)]
    assert [resumed.train_epoch(*train) for _ in range(2)] == pytest.approx(losses[2:], rel=1e-5)
    assert whole.accuracy(*whole.to_device(splits.test)) > 80


def test_the_validation_split_is_fixed_and_apart(splits, images, tmp_path):
    other = data.load_splits(images, Recipe(image_size=8, subset=20, seed=5), tmp_path)
    np.testing.assert_array_equal(other.validation.pixels, splits.validation.pixels)
    train, validation = (
        {image.tobytes() for image in part.pixels} for part in (splits.train, splits.validation)
    )
    assert (len(train), len(validation), train & validation) == (162, 18, set())


def test_several_workers_download_one_at_a_time(monkeypatch, images, tmp_path):
    busy, downloads = threading.Lock(), []

    def cifar10(root, train, download=False):
        assert busy.acquire(blocking=False)
        if not (root / "done").exists():
            time.sleep(0.1)
            downloads.append((root / "done").touch())
        busy.release()
        return data.datasets.ImageFolder(images / ("train" if train else "test"))

    monkeypatch.setattr(data.datasets, "CIFAR10", cifar10)
    with ThreadPoolExecutor(3) as pool:
        loaded = list(pool.map(lambda _: data.load_splits(None, RECIPE, tmp_path), range(3)))
    assert (len(downloads), len({splits.fingerprint() for splits in loaded})) == (1, 1)


def test_a_folder_of_the_wrong_shape_is_refused(tmp_path):
    with pytest.raises(ValueError, match="train/CLASS"):
        data.load_splits(tmp_path, RECIPE, tmp_path)


def test_both_loops_of_the_throughput_benchmark_run(splits):
    assert min(images_per_second(29, 1, splits, RECIPE)) > 0


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (float("nan"), "diverged"),
        (torch.OutOfMemoryError(), "out of memory"),
        (RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED"), "out of memory"),
        (RuntimeError("cuDNN error: CUDNN_STATUS_ALLOC_FAILED"), "out of memory"),
        (RuntimeError("CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED"), "out of memory"),
        (RuntimeError("CUDNN_STATUS_INTERNAL_ERROR_HOST_ALLOCATION_FAILED"), "out of memory"),
        (
            RuntimeError("GET was unable to find an engine to execute this"),
            "probably out of memory",
        ),
    ],
)
def test_a_nan_loss_or_lack_of_memory_is_reported_and_not_raised(monkeypatch, splits, fault, cause):
    pytest.importorskip("ray")
    from unittest.mock import Mock

    from cifar_experiment import trial

    monkeypatch.setattr(trial, "ray", Mock(get_gpu_ids=list))
    monkeypatch.setattr(trial, "tune", tune := Mock(get_checkpoint=lambda: None))
    monkeypatch.setattr(training.Trainer, "train_epoch", Mock(side_effect=[fault]))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    monkeypatch.setattr(trial, "free_cache", freed := Mock())
    trial.train_trial(
        {"layers": 29, "width": 1}, splits=splits, recipe=RECIPE, earlier={}, cpu_only=True
    )
    (result,) = tune.report.call_args.args
    assert np.isnan(result["accuracy"])
    assert cause in result["failure"]
    assert (result["device"], freed.call_count, os.environ["CUDA_VISIBLE_DEVICES"]) == (
        "cpu",
        1,
        "",
    )


def test_a_network_of_one_channel_trains(splits):
    trainer = training.Trainer(29, 1, Recipe(epochs=1, image_size=8, cardinality=1), 3)
    assert np.isfinite(trainer.train_epoch(*trainer.to_device(splits.train)))


def test_mps_is_spared_channels_last_and_is_left_alone_if_gpus_are_refused(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    mps, cpu = (devices.allotted_device([], cpu_only=only) for only in (False, True))
    assert (mps.type, cpu.type) == ("mps", "cpu")
    layouts = [devices.fast_layout(device, 16) for device in (mps, cpu)]
    assert layouts == [torch.contiguous_format, torch.channels_last]


def test_fp16_takes_a_fused_step_even_after_a_checkpoint_that_did_not(splits):
    plain = training.Trainer(29, 1, RECIPE, 3, device=torch.device("cpu"), dtype=torch.float32)
    plain.train_epoch(*plain.to_device(splits.train))
    half = training.Trainer(29, 1, RECIPE, 3, device=torch.device("cpu"), dtype=torch.float16)
    half.load(plain.state())
    assert [t.optimizer.param_groups[0]["fused"] for t in (plain, half)] == [False, True]
    assert np.isfinite(half.train_epoch(*half.to_device(splits.train)))


def test_an_overflow_in_the_first_fp16_step_leaves_the_momentum_at_zero(splits, monkeypatch):
    half = training.Trainer(29, 1, RECIPE, 3, device=torch.device("cpu"), dtype=torch.float16)
    half.scaler = torch.amp.GradScaler("cpu", init_scale=2.0**100)
    # Memory that was never written holds anything at all.
    monkeypatch.setattr(torch, "empty_like", lambda like: torch.full_like(like, float("nan")))
    half.train_epoch(*half.to_device(splits.train))
    assert half.scaler.get_scale() < 2.0**100
    assert not any(state["momentum_buffer"].any() for state in half.optimizer.state.values())


def test_a_pruned_trial_frees_the_cache_after_its_network_is_gone(monkeypatch, splits):
    pytest.importorskip("ray")
    import gc
    from unittest.mock import Mock

    from cifar_experiment import trial

    def networks(device=None):
        gc.collect()
        counts.append(sum(type(thing) is training.Trainer for thing in gc.get_objects()))

    counts, stopping = [], Mock(side_effect=SystemExit)
    monkeypatch.setattr(trial, "ray", Mock(get_gpu_ids=list))
    monkeypatch.setattr(trial, "tune", Mock(get_checkpoint=lambda: None, report=stopping))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(trial, "free_cache", networks)
    networks()
    with pytest.raises(SystemExit):
        trial.train_trial({"layers": 29, "width": 1}, splits=splits, recipe=RECIPE, earlier={})
    assert counts == [counts[0]] * 2


@pytest.mark.parametrize(
    ("free", "share", "ours"), [(15, 1, True), (2, 1, False), (7, 0.5, True), (2, 0.5, False)]
)
def test_memory_that_another_program_holds_is_a_fault_of_the_set_up(
    monkeypatch, splits, free, share, ours
):
    pytest.importorskip("ray")
    from contextlib import nullcontext
    from unittest.mock import Mock

    from cifar_experiment import trial

    monkeypatch.setattr(trial, "ray", Mock(get_gpu_ids=lambda: [0]))
    monkeypatch.setattr(trial, "tune", tune := Mock(get_checkpoint=lambda: None))
    monkeypatch.setattr(trial, "allotted_device", lambda *_, **__: torch.device("cuda"))
    monkeypatch.setattr(trial, "Trainer", Mock(side_effect=torch.OutOfMemoryError))
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (free * 2**30, 16 * 2**30))
    blame = pytest.raises(RuntimeError, match=r"another program.*only 2.0 of its 16.0 GiB")
    with nullcontext() if ours else blame:
        trial.train_trial(
            {"layers": 29, "width": 1}, splits=splits, recipe=RECIPE, earlier={}, gpu_share=share
        )
    assert tune.report.called == ours


def test_one_network_is_trained_resumed_and_loaded(cli, images, splits, tmp_path, monkeypatch):
    def train(*options):
        common = ["--data", images, "--image-size", 8, "--epochs", 3, "--output", tmp_path / "net"]
        return cli("train", *common, *options, program="cifar_experiment")

    def interrupted(trainer, *data):
        if trainer.epoch == 2:
            raise KeyboardInterrupt
        return whole(trainer, *data)

    Choice(29, 1, 2).save(tmp_path)
    whole = training.Trainer.train_epoch
    with monkeypatch.context() as patch:
        patch.setattr(training.Trainer, "train_epoch", interrupted)
        assert train("--from", tmp_path).returncode == 130
    done = train("--layers", 29, "--width", 1, "--cardinality", 2)
    assert done.returncode == 0 and "Epoch 3" in done.stderr and "Epoch 2" not in done.stderr

    network = model.resnext(29, 1, cardinality=2, classes=3).eval()
    network.load_state_dict(torch.load(tmp_path / "net" / "weights.pt"))
    inputs = (torch.tensor(splits.test.pixels).permute(0, 3, 1, 2) - 120.7) / 64.2
    accuracy = 100 * (network(inputs).argmax(1).numpy() == splits.test.labels).mean()
    assert float(done.stdout.split("Test accuracy: ")[1][:-2]) == pytest.approx(accuracy, abs=10)
    for options, cause in [
        (["--layers", 29, "--width", 2], "holds another training"),
        (["--layers", 29], "Give --layers and --width"),
        (["--from", tmp_path, "--width", 2], "names the network"),
        (["--from", tmp_path / "net"], "There is no"),
    ]:
        assert cause in train(*options).stderr


def test_training_and_its_benchmark_load_neither_ray_nor_optuna(images, tmp_path):
    script = """
import sys
sys.modules.update(ray=None, optuna=None, scipy=None, pandas=None)
from cifar_experiment.cli import app
common = ["--data", sys.argv[1], "--image-size", "8", "--subset", "8", "--layers", "29"]
own = ["--width", "1", "--epochs", "1", "--output", sys.argv[2]]
app(["train", *common, *own], standalone_mode=False)
app(["throughput", *common, "--widths", "1"], standalone_mode=False)
"""
    command = [sys.executable, "-c", script, images, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "Test accuracy" in done.stdout and "ratio" in done.stdout, done.stderr
