import pytest
from click.testing import CliRunner

from zero_middleware import cli

from ..support.sites import WSGISite


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/zero.db"


@pytest.fixture
def zero(url):
    def run(*args, store=url, status=0, **options):
        args = [*(["--store", store] if store else []), *map(str, args)]
        result = CliRunner().invoke(cli.main, args, color=True, **options)
        assert result.exit_code == status, result.output
        assert not isinstance(result.exception, Exception)
        return result.output

    return run


@pytest.fixture
def site(url):
    site = WSGISite(store=url, idle_timeout="1d")
    yield site
    site.zero.close()
