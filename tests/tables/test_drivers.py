"""A database whose driver is missing. Nothing here connects to one."""

import sys

import pytest

URLS = {
    "postgresql+psycopg2://me:hunter2@/db": ("psycopg2", "pip install psycopg2-binary"),
    "postgresql+psycopg://me:hunter2@/db": ("psycopg", 'pip install "psycopg[binary]"'),
    "mysql://me:hunter2@/db": ("MySQLdb", "pip install mysqlclient"),
    "mysql+pymysql://me:hunter2@/db": ("pymysql", "pip install pymysql"),
}


@pytest.fixture(params=URLS)
def missing(request, monkeypatch):
    module, command = URLS[request.param]
    monkeypatch.setitem(sys.modules, module, None)
    return request.param, command


def test_a_command_names_the_package_to_install(cli, missing):
    url, command = missing
    result = cli("report", url)
    assert result.returncode == 2
    assert result.stderr.endswith(f"Run: {command}\n") and "hunter2" not in result.stderr


def test_the_searcher_names_it_too(missing):
    pytest.importorskip("ray.tune")
    from mmbo_tune.ray import MultimodalSearch

    url, command = missing
    with pytest.raises(ValueError) as error:
        MultimodalSearch(storage=url)
    assert str(error.value).endswith(command) and "hunter2" not in str(error.value)
