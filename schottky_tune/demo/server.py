"""The demo's IOC: a child process that ends when its parent does, however that ends."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ioc.client import IocClient, is_free, loopback_environment
from preprocessing.errors import InputError
from schottky_tune.cli import main
from schottky_tune.settings import Settings

# A facility's own file must not tie the demo to the facility's PVs, or lock the demo out.
_LEFT_OUT = {"source_pv", "f_rev_pv", "cycle_pv", "cycle_type_pv", "gate_pv"}
_LEFT_OUT |= {"frame_writers", "setting_writers", "state_dir"}


def confine_to_loopback() -> int:
    """Set this process's EPICS variables, and return the port: the user's if that is free."""
    port = None
    with suppress(KeyError, ValueError, OverflowError):
        wanted = int(os.environ["EPICS_CA_SERVER_PORT"])
        if is_free(wanted):
            port = wanted
    os.environ.pop("EPICS_CA_NAME_SERVERS", None)
    os.environ.update(loopback_environment(port))
    return int(os.environ["EPICS_CA_SERVER_PORT"])


@contextmanager
def running_ioc(settings: Settings) -> Iterator[IocClient]:
    """Start the IOC, and give a client once it answers."""
    with tempfile.TemporaryDirectory(prefix="schottky-tune-demo-") as name:
        config, log = Path(name, "demo.yaml"), Path(name, "ioc.log")
        tree = settings.model_dump(
            mode="json", exclude={"simulation": True, "ioc": _LEFT_OUT}, exclude_unset=True
        )
        for section, key in (("acquisition", "reference_spectrum"), ("estimation", "weights")):
            if tree.get(section, {}).get(key):
                tree[section][key] = str(Path(tree[section][key]).resolve())
        config.write_text(json.dumps(tree, ensure_ascii=False), encoding="utf-8")
        command = [
            sys.executable,
            "-P",
            "-m",
            __name__,
            f"--config={config}",
            f"--state-dir={name}",
        ]
        with log.open("wb") as output:
            # In a session of its own, Ctrl-C reaches it only through this process.
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=output, stderr=output, start_new_session=True
            )
        try:
            _wait_until_serving(process, log)
            with IocClient(settings.ioc.prefix) as client:
                yield client
        except InputError:
            if process.poll() is None:
                raise
            last_line = ["", *log.read_text(errors="replace").splitlines()][-1]
            raise InputError(f"the IOC stopped: {last_line.rpartition('error: ')[2]}") from None
        finally:
            try:
                process.communicate(timeout=3)  # closes its input, which tells it to stop
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _wait_until_serving(process: subprocess.Popen[bytes], log: Path) -> None:
    """A client that searched meanwhile would back off, and notice the IOC seconds late."""
    while b"Serving" not in log.read_bytes():
        if process.poll() is not None:
            raise InputError("the IOC did not start")
        time.sleep(0.05)


def _stop_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    sys.exit(main(["serve", *sys.argv[1:]]))
