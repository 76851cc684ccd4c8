"""Kernels in a copy of the project that is edited between runs, as an upgrade in place does."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# Its kernel reaches each other file in another way, and none of them is its own.
FILES = {
    "__init__.py": "",
    "gain.py": "GAIN = 2\n",
    "offset.py": "OFFSET = 0\n",
    "unrelated.py": "",
    "inner/__init__.py": "from .scaled import scaled_exp\n",
    "inner/scaled.py": """
import estimators.offset
from estimators import gain
from preprocessing.kernels.jit import f32, fast_exp, kernel

@kernel
def scaled_exp(value):
    return gain.GAIN * fast_exp(f32(value)) + estimators.offset.OFFSET
""",
    "outer.py": """
from estimators.inner import scaled_exp
from preprocessing.kernels.jit import kernel

@kernel
def answer():
    return scaled_exp(0.0)
""",
}
ASK = "from estimators.outer import answer; print(round(answer()), len(answer.stats.cache_hits))"


@pytest.fixture
def project(tmp_path):
    (tmp_path / "preprocessing/kernels").mkdir(parents=True)
    for name in ("__init__.py", "kernels/__init__.py", "kernels/jit.py", "kernels/cache.py"):
        shutil.copy(ROOT / "preprocessing" / name, tmp_path / "preprocessing" / name)
    (tmp_path / "estimators/inner").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "estimators" / name).write_text(text)
    return tmp_path


def ask(project, **variables):
    """The kernel's answer in a new process, and whether the kernel came from the cache."""
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    output = subprocess.check_output(
        [sys.executable, "-B", "-c", ASK], cwd=project, env=environment | variables, text=True
    )
    answer, hits = map(int, output.split())
    return answer, hits > 0


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_change_in_any_imported_file_is_compiled_and_no_old_file_stays(project):
    assert ask(project) == (2, False)
    files = len(list(project.rglob("*.nb?")))
    (project / "estimators/unrelated.py").write_text("CHANGED = True\n")
    assert ask(project) == (2, True)

    edit(project / "preprocessing/kernels/jit.py", "return series *", "return 7 * series *")
    assert ask(project) == (14, False)
    edit(project / "estimators/gain.py", "2", "3")
    assert ask(project) == (21, False)
    edit(project / "estimators/offset.py", "0", "1")
    assert ask(project) == (22, False)

    (project / "estimators/inner/scaled.py").rename(project / "estimators/inner/moved.py")
    edit(project / "estimators/inner/__init__.py", ".scaled", ".moved")
    assert ask(project) == (22, False)
    assert len(list(project.rglob("*.nb?"))) == files


def test_a_read_only_installation_runs_and_can_cache_elsewhere(project):
    # A file in the place of each folder stops root too, which permissions would not.
    for folder in ("preprocessing", "estimators", "estimators/inner"):
        (project / folder / "__pycache__").touch()
    (project / "home").touch()
    homeless = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(project / "home"))
    assert ask(project, **homeless) == (2, False)
    assert not list(project.rglob("*.nb?"))

    elsewhere = homeless | {"NUMBA_CACHE_DIR": str(project / "cache")}
    assert [ask(project, **elsewhere) for _ in range(2)] == [(2, False), (2, True)]


def test_no_kernel_is_cached_by_numba_alone():
    packages = ("estimators", "ioc", "preprocessing", "schottky_tune", "simulation")
    sources = [path for package in packages for path in (ROOT / package).rglob("*.py")]
    assert sources
    assert [path for path in sources if b"cache=True" in path.read_bytes()] == []


def zero_the_middle(content):
    middle = len(content) // 2
    return content[:middle] + bytes(200) + content[middle + 200 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbc", lambda _: b""), ("nbc", zero_the_middle), ("nbi", lambda content: content[:40])],
    ids=["empty", "holed", "index cut short"],
)
def test_a_damaged_file_is_compiled_again(project, suffix, damage):
    ask(project)
    (file,) = project.glob(f"estimators/__pycache__/outer.*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [ask(project), ask(project)] == [(2, False), (2, True)]
