"""What the tests use from outside the project: other people's programs and the public corpus."""

import os
import shutil
from pathlib import Path

import pytest

CORPUS = Path(__file__).resolve().parents[3] / "shared" / "corpus"


def program(name):
    """The path of an outside program. Its absence skips the test, or fails it in CI."""
    found = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if found:
        return found
    if os.environ.get("CI"):
        pytest.fail(f"{name} is not installed, and CI may not skip for that")
    pytest.skip(f"{name} is not installed")


def corpus(pattern):
    """Test parameters for the corpus files that match. The corpus is optional, in CI too."""
    files = sorted(CORPUS.glob(pattern))
    absent = pytest.param(None, marks=pytest.mark.skip(reason="the corpus is not beside the checkout"))
    return [pytest.param(file, id=file.name) for file in files] or [absent]
