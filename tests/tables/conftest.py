import pytest

from mmbo_tune import read_table


@pytest.fixture
def read(tmp_path):
    """Save a text or a frame as a file, and read that."""

    def run(content, name="t.csv", **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / name).write_text(text)
        return read_table(tmp_path / name, **options)

    return run
