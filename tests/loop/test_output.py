"""Numbers by name, from output as programs really print it."""

import math
import tracemalloc

import numpy as np
import pytest

from mmbo_tune.loop.output import LOG_HEAD, LOG_TAIL, Log, Reader, end_of


def values_in(pieces, name="loss"):
    reader = Reader([name])
    readings = [reading for piece in [*pieces, b"\n"] for reading in reader.read(piece)]
    return [reading[name].number * reading[name].size for reading in readings]


OUTPUTS = [
    (b"loss=0.5", [0.5]),
    (b"epoch 1 | loss: 5e-3, lr: 0.1\r\nloss = -.25.\r\n", [0.005, -0.25]),
    (b"val_loss=1 val/loss=2 val.loss=3 val-loss=4 loss_weight=5 --loss=6 losses: 7", []),
    (b"step 1 loss: 1, train loss: 2\nTest loss: 3\nlatest loss: 4", [1, 4]),
    (b"\x1b[1mloss\x1b[0m: \x1b[32m0.25\x1b[0m", [0.25]),
    (b"\xff\xfe\x00 loss=1 \xc3\nloss=2", [1, 2]),
    (b"{'loss': 0.5, 'epoch': 1.0}\nloss: tensor(0.25, device='cuda:0')", [0.5, 0.25]),
    (b"loss=np.float32(0.5)\nloss: [0.25]\n{'loss': '0.125'}", [0.5, 0.25, 0.125]),
    (b'{"train": {"loss": 9}, "loss": 1}\n{"train": {"loss": 8}}\n{"loss": "2"}', [1, 2]),
    (b'{"level": "info", "message": "loss=3 val_loss=9"}\n{"loss": true}', [3]),
    (b"\r 0% loss=9\r 50% loss=8\r100% loss=7\r      \r\n\r 0% loss=6\r100% loss=5\n", [7, 5]),
    (b"\repoch 1 loss=2\n\repoch 2 loss=2\n\repoch 2 loss=1\n", [2, 1]),
    (b"loss=1\nloss=1\n", [1, 1]),
    (b"loss: 0,35\nloss: 1:02\nloss=1m30s\nloss=1.2.3\nloss: information\nloss='mse'", []),
    (b"loss: 1,234,567\nloss=93.5%\nloss=inf\nloss=2, epoch=3", [1234567, 93.5, math.inf, 2]),
    (b"loss: 900ms\nloss: 1.2 s\nloss=2M\nloss=3 h=4\nloss: 5 more", [0.9, 1.2, 2e6, 3, 5]),
]


@pytest.mark.parametrize(("output", "values"), OUTPUTS)
def test_values_however_the_output_is_cut(output, values):
    rng = np.random.default_rng(0)
    assert values_in([output]) == pytest.approx(values)
    for _ in range(20):
        cuts = [0, *sorted(rng.integers(len(output), size=5)), len(output)]
        assert values_in(map(output.__getitem__, map(slice, cuts, cuts[1:]))) == values_in([output])


@pytest.mark.parametrize("line", [b"loss: NaN", b"loss=-nan", b'{"loss": NaN}', b'{"loss": null}'])
def test_nan_is_a_report(line):
    assert np.isnan(values_in([line])).tolist() == [True]


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("val.loss", b'{"val": {"loss": 1}, "train": {"loss": 2}}'),
        ("eval/loss", b"train/loss=2 eval/loss=1"),
        ("val loss", b"val loss: 1, test loss: 2"),
        ("mean cost (s)", b"mean cost (s): 1"),
        ("précision", b'{"pr\\u00e9cision": 1}'),
        ("損失", "損失=1".encode()),
    ],
)
def test_names(name, line):
    assert values_in([line], name) == [1]


@pytest.mark.parametrize("filler", [b"x", b"words ", b"\r50%", b"a line\n", b"{"])
def test_memory_stays_small_and_the_log_keeps_both_ends(filler):
    piece, written = filler * (65536 // len(filler)), []
    log = Log(lambda part: written.append((len(part), part[:7], part[-7:])))

    def pieces():
        for own in [b"loss=2\n", *[piece] * 400, b" loss=1"]:
            log.add(own)
            yield own

    tracemalloc.start()
    assert values_in(pieces()) == [2, 1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    log.close()
    assert peak < 16 << 20 and sum(size for size, *_ in written) < LOG_HEAD + 2 * LOG_TAIL
    assert (written[0][1], written[-1][2]) == (b"loss=2\n", b" loss=1")


def test_the_end_of_a_log(tmp_path):
    (log := tmp_path / "log").write_bytes(b'a\n{"v": {"acc": 1}}\n\r1%\r\x1b[1m9% lr=2\n\nb: x\n')
    assert end_of(log, 2) == (["9% lr=2", "b: x"], ["v.acc", "lr"])
