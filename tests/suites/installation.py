"""An environment with the pinned releases, and their source distributions, which have the tests."""

import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
HOME = ROOT / ".suites"
REQUIREMENTS = HERE / "requirements.txt"
PYTHON = HOME / "venv/bin/python"


def install():
    """Make the environment, unless it was made from the same requirements."""
    installed = HOME / "venv/requirements.txt"
    if installed.exists() and installed.read_bytes() == REQUIREMENTS.read_bytes():
        return
    print("Installing the pinned releases", flush=True)
    subprocess.run([sys.executable, "-m", "venv", HOME / "venv"], check=True)
    _pip("install", "--requirement", REQUIREMENTS)
    shutil.copy(REQUIREMENTS, installed)


def source_of(project):
    """The folder of the project's source distribution, which is downloaded at its first use."""
    pins = REQUIREMENTS.read_text("utf-8").splitlines()
    [pin] = [line for line in pins if line.startswith(f"{project}==")]
    folder = HOME / "sources" / pin.replace("==", "-")
    if not folder.exists():
        print(f"Downloading {pin}", flush=True)
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=HOME) as scratch:
            _pip("download", "--no-deps", "--no-binary", project, "--dest", scratch, pin)
            [download] = Path(scratch).iterdir()
            with tarfile.open(download) as archive:
                archive.extractall(scratch, filter="data")
            [unpacked] = [each for each in Path(scratch).iterdir() if each.is_dir()]
            unpacked.rename(folder)
    return folder


def _pip(*arguments):
    command = [PYTHON, "-m", "pip", "--quiet", "--disable-pip-version-check", *arguments]
    subprocess.run(command, check=True)
