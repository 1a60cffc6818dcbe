"""The files that repeat a fact from pyproject.toml agree with it."""

import re
import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement

import rld

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def test_the_conda_environment_agrees_with_the_project():
    python, *packages, pip, rest = yaml.safe_load((ROOT / "environment.yml").read_bytes())["dependencies"]
    assert (python, pip) == (f"python{PROJECT['requires-python']}", "pip")
    assert set(packages) <= set(PROJECT["dependencies"])
    assert rest == {"pip": [f"--editable .[{','.join(name for name in EXTRAS if name != 'dev')}]"]}


def test_the_lock_holds_only_pins_and_meets_every_requirement():
    pins = {}
    for line in (ROOT / "requirements.lock").read_text().splitlines():
        pin = re.fullmatch(r"([a-z\d-]+)==([\w.]+)( ; [^/]+)?", line)
        assert pin, line
        pins.setdefault(pin[1], []).append(pin[2])
    for group in (PROJECT["dependencies"], *EXTRAS.values()):
        for wanted in map(Requirement, group):
            assert all(version in wanted.specifier for version in pins[wanted.name]), wanted


def test_one_version_and_one_licence():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_bytes())
    assert citation["version"] == PROJECT["version"] == rld.__version__
    assert citation["license"] == PROJECT["license"] == (ROOT / "LICENSE").read_text().split()[0]
