"""Runs a real IOC with the module, for its tests and its benchmark."""

import contextlib
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MODULE = ROOT / "build/epics/epics"
BASE = Path(os.environ.get("EPICS_BASE", ROOT / "build/hosts/epics/epics"))


def wait_until(condition: Callable[[], object], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the IOC did not answer as expected")
        time.sleep(0.002)


@contextlib.contextmanager
def running(lines: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    """The module's own start-up script, with these lines before its iocInit."""
    if [name for _, name in socket.if_nameindex() if _is_up(name)] != ["lo"]:
        raise RuntimeError("EPICS would reach the network; run this under hosts/epics/confined")
    script = (MODULE / "st.cmd").read_text().replace("iocInit", "\n".join([*lines, "iocInit"]))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "st.cmd").write_text(script)
        log = Path(folder, "log")
        command = [next(BASE.glob("bin/*/softIocPVA")), Path(folder, "st.cmd")]
        with (
            log.open("wb") as output,
            subprocess.Popen(
                command, cwd=MODULE, stdin=subprocess.PIPE, stdout=output, stderr=output
            ) as ioc,
        ):
            try:
                wait_until(lambda: b"initialization complete" in log.read_bytes() or ioc.poll())
                if ioc.poll() is not None or b"error" in log.read_bytes().lower():
                    raise RuntimeError(log.read_text()[-3000:])
                yield ioc
            finally:
                ioc.kill()


def probe(macros: str) -> str:
    return f'dbLoadRecords("db/fidfreq.template", "{macros}")'


def _is_up(interface: str) -> bool:
    """Some kernels put idle tunnel devices into every namespace."""
    shown = subprocess.run(["ip", "link", "show", interface, "up"], capture_output=True, check=True)
    return bool(shown.stdout.strip())
