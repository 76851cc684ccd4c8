"""A user's script beside files of their own that have common names."""

import subprocess
import sys

import pytest

SCRIPT = "import schottky_tune; print(len(list(schottky_tune.simulate(2))))"


def run_beside(folder, name):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).touch()
    (folder / "script.py").write_text(SCRIPT)
    return subprocess.run([sys.executable, folder / "script.py"], capture_output=True, text=True)


def test_a_simulation_of_the_users_own_does_no_harm(tmp_path):
    assert run_beside(tmp_path, "simulation.py").stdout == "2\n"


@pytest.mark.parametrize("name", ["ioc.py", "preprocessing.py", "estimators/__init__.py"])
def test_a_file_that_hides_a_package_is_named(tmp_path, name):
    message = run_beside(tmp_path, name).stderr.splitlines()[-1]
    assert f"{tmp_path.resolve() / name.partition('/')[0]} hides" in message
    assert message.endswith("rename it")
