"""The package as a user gets it: built, and imported from outside the checkout."""

import shutil
import subprocess
import sys
import zipfile

import pytest

from ..support.processes import ROOT, environment

PACKAGES = {"zero_middleware": ROOT, "zero_flask": ROOT / "integrations"}
PACKAGES["zero_django"] = PACKAGES["zero_starlette"] = ROOT / "integrations"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The contents of a wheel built from an sdist."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    for name in "zero_middleware", "integrations":
        shutil.copytree(ROOT / name, source / name)
    for name in "pyproject.toml", "setup.cfg", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation"], cwd=source, check=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(target)
    return target


def test_the_wheel_has_every_file_and_no_other_package(installed):
    assert {each.name for each in installed.iterdir() if "dist-info" not in each.name} == {
        *PACKAGES
    }
    assert list(installed.glob("*.dist-info/licenses/LICENSE"))
    for package, parent in PACKAGES.items():
        assert (installed / package / "py.typed").exists()
        for file in (parent / package).rglob("*.*"):
            assert file.suffix == ".pyc" or (installed / file.relative_to(parent)).exists()


PROGRAMS = {
    "flask django redis": """
from zero_middleware import ZeroMiddleware
def view(environ, start_response):
    visits = count(environ["zero.gc"])
    start_response("200 OK", [])
    return [visits.encode()]
app = ZeroMiddleware(view)
""",
    "django redis flask_login": """
from flask import Flask, request
from zero_flask import Zero
app = Flask(__name__)
Zero(app)
app.get("/")(lambda: count(request.gc))
""",
    "flask redis": """
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path
settings.configure(ROOT_URLCONF=__name__, MIDDLEWARE=["zero_django.ZeroMiddleware"])
app = get_wsgi_application()
urlpatterns = [path("", lambda request: HttpResponse(count(request.gc)))]
""",
}


@pytest.mark.parametrize("absent", PROGRAMS, ids=["wsgi", "flask", "django"])
def test_each_one_liner_works_without_the_other_frameworks_or_unix(installed, tmp_path, absent):
    (script := tmp_path / "app.py").write_text(f"""
import sys
sys.modules.update(dict.fromkeys("{absent} starlette psycopg psycopg_pool fcntl resource".split()))
count = lambda gc: str(gc.update("/user/n", lambda n: n + 1, 0))
{PROGRAMS[absent]}
import werkzeug.test, zero_middleware
client = werkzeug.test.Client(app)
print(client.get().text, client.get().text, zero_middleware.__file__)
""")
    variables = environment(PYTHONPATH=installed)
    output = subprocess.check_output(
        [sys.executable, script], cwd=tmp_path, env=variables, text=True
    )
    assert output.startswith(f"1 2 {installed}")
    assert list(tmp_path.rglob("zero.sqlite3"))


def test_the_starlette_line_works_without_the_other_frameworks(installed, tmp_path):
    (script := tmp_path / "app.py").write_text("""
import sys
sys.modules.update(dict.fromkeys("django fastapi flask psycopg redis".split()))
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.testclient import TestClient
import zero_starlette
def view(request):
    request.session["n"] = request.session.get("n", 0) + 1
    return Response(str(request.session["n"]))
app = Starlette()
app.add_route("/", view, ["POST"])
app.add_middleware(zero_starlette.SessionMiddleware, secret_key="k")
client = TestClient(app)
print(client.post("/").text, client.post("/").text, zero_starlette.__file__)
""")
    variables = environment(PYTHONPATH=installed)
    output = subprocess.check_output(
        [sys.executable, script], cwd=tmp_path, env=variables, text=True
    )
    assert output.startswith(f"1 2 {installed}")
    assert (tmp_path / "zero.sqlite3").exists()


def test_user_code_passes_strict_mypy(installed, tmp_path):
    names = "typed_app.py", "typed_fastapi_app.py"
    for name in names:
        shutil.copy(ROOT / "tests/project" / name, tmp_path)
    command = [sys.executable, "-m", "mypy", "--strict", *names]
    variables = environment(PYTHONPATH=installed)
    result = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
