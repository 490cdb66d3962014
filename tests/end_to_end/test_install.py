"""The package works away from the checkout, with its schemas and boundaries."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.node import Node
from tests.support.outside import program

ROOT = Path(__file__).resolve().parents[2]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder / "dist", ROOT)
    return next((folder / "dist").glob("*.whl"))


def repository(folder):
    git, copy = program("git"), folder / "repository"
    ignored = shutil.ignore_patterns(".git", ".venv", "__pycache__", ".*_cache")
    shutil.copytree(ROOT, copy, ignore=ignored)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "test"]):
        run(git, *command, cwd=copy)
    return f"git+file://{copy}"


@pytest.mark.parametrize("source", [wheel, repository])
def test_an_installed_node_delivers(tmp_path, source):
    target = tmp_path / "installed"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    run(sys.executable, "-m", "pip", "install", *offline, "--target", target, source(tmp_path))
    node = Node(tmp_path / "node", command=[sys.executable, str(target / "bin" / "alertd")])
    node.env["PYTHONPATH"] = str(target)
    where = "from alertd.resources import schema_path; print(schema_path('openapi.json'))"
    assert run(sys.executable, "-c", where, env=node.env, cwd=tmp_path).startswith(str(target / "alertd"))
    with node:
        phone = node.subscribed("zip=10027")
        node.publish()
        assert phone.notify().element("areaDesc") == "New York County, NY"
        assert "/v1/alerts" in node.get("/openapi.json").json["paths"]
