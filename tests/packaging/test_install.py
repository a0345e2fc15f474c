"""An installed Icepoint needs nothing from the checkout, and nothing that it does not declare."""

import ast
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from itertools import accumulate
from pathlib import Path

import pytest

from servers import free_port
from support import ROOT

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
PIP = [sys.executable, "-m", "pip"]
OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation"]


def run(*command, cwd):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(wanted, environment):
    """Into a new environment. Gives our files there, by their paths under site-packages."""
    venv.create(environment, symlinks=True)
    # The dependencies are borrowed, so that no registry is needed. Our editable install is not.
    borrowed = next(environment.glob("lib/*/site-packages")) / "borrowed.pth"
    borrowed.write_text(sysconfig.get_path("purelib"))
    pip = environment / "bin/python", *PIP[1:]
    run(*pip, "install", *OFFLINE, "--ignore-installed", "--no-compile", wanted, cwd=environment)
    files = (path for path in borrowed.parent.glob("icepoint*/**/*") if path.is_file())
    # pip notes in these where the package came from.
    ours = (path for path in files if path.name not in ("RECORD", "direct_url.json"))
    return {path.relative_to(borrowed.parent): path.read_bytes() for path in ours}


def test_a_wheel_and_git_install_the_same_copy_and_the_demo_runs_from_it(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    run(*PIP, "wheel", *OFFLINE, source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "All"]):
        run("git", *words, cwd=source)
    installed = install(wheel, environment)
    assert install(f"git+{source.as_uri()}", tmp_path / "from-git") == installed
    shutil.rmtree(source)

    python = environment / "bin/python"
    where = run(python, "-c", "import icepoint_services as s; print(s.__file__)", cwd=tmp_path)
    assert where.startswith(str(environment))
    for package in (ROOT / each for each in PACKAGES):
        files = [path for path in package.rglob("*.*") if "__pycache__" not in path.parts]
        assert {path.relative_to(package.parent) for path in files} <= installed.keys()
    demo = ["demo", "--duration", "2s", "--port", str(free_port())]
    assert "TT-101C" in run(environment / "bin/icepoint", *demo, cwd=tmp_path)


def canonical(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def test_all_that_the_source_imports_is_declared_and_pinned():
    imported = set()
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {each.name.partition(".")[0] for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    imported -= {*sys.stdlib_module_names, *(Path(package).name for package in PACKAGES)}
    declared = set(map(canonical, PROJECT["project"]["dependencies"]))
    # These are parts of fastapi, pydantic and influxdb-client[async], which choose their versions.
    imported -= {"starlette", "pydantic_core", "aiohttp"}
    owners = packages_distributions()
    assert [name for name in imported if not declared & set(map(canonical, owners[name]))] == []

    pins = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in pins)
    for_tests = set(map(canonical, PROJECT["project"]["optional-dependencies"]["test"]))
    assert declared | for_tests <= set(map(canonical, pins))


def test_no_module_depends_on_what_was_imported_before_it():
    """A circle of imports fails only when entered at some points, and forks enter at just one."""
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for root in (ROOT / package for package in PACKAGES)
        for path in root.rglob("*.py")
    }

    def with_parents(name):
        return set(accumulate(name.split("."), "{}.{}".format))

    needs = {}
    for module, path in paths.items():
        named = set()
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Import):
                named |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                whole = (f"{node.module}.{each.name}" for each in node.names)
                named |= {name if name in paths else node.module for name in whole}
        # A module's own packages have begun to load before it, but it may use nothing of theirs.
        needs[module] = named | set().union(*map(with_parents, named)) - with_parents(module)
    assert paths.keys() <= set(TopologicalSorter(needs).static_order())
