"""Campaigns on a real Dask scheduler and workers, which these tests start on loopback."""

import importlib.util
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import rasters
from campaigns import column, hidden, line, references
from handmade import Log

from blindpix.algorithms.errors import BlindpixError, Cancelled
from blindpix.workflows.api import clean_campaign
from blindpix.workflows.campaign.cluster import work
from blindpix.workflows.campaign.line import Task

# Neither process can import QGIS. Port 0 lets the system choose a free one.
NODE = """
import asyncio, os, sys
sys.modules["qgis"] = None
from distributed import Scheduler, Worker

async def serve(ready, scheduler=None):
    place = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
    node = Worker(scheduler, nthreads=1, **place) if scheduler else Scheduler(**place)
    async with node:
        with open(ready + ".new", "w") as file:
            file.write(node.address)
        os.rename(ready + ".new", ready)
        await node.finished()

asyncio.run(serve(*sys.argv[1:]))
"""


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        (folder / "blindpix").symlink_to(Path(__file__).resolve().parents[2])

    def start(self, *scheduler, package=True):
        ready = self.folder / f"ready{len(self.processes)}"
        settings = {"PYTHONPATH": str(self.folder), "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        command = [sys.executable, "-c", NODE, str(ready), *scheduler]
        if not package:
            command[2] = f"import sys; sys.modules['blindpix'] = None\n{NODE}"
        process = subprocess.Popen(command, env={**os.environ, **settings}, cwd=self.folder)
        self.processes.append(process)
        until(lambda: ready.exists() or process.poll() is not None)
        return process, ready.read_text()


@pytest.fixture
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    for process in cluster.processes:
        process.kill()
        process.wait()


def campaign(root, count, lines):
    references(root)
    for number in range(count):
        line(root / f"line{number}.raw", number, lines)
    return root


def freeze_while_writing(worker, out):
    """Stop a worker at a moment when a half-written output exists."""

    def caught():
        if not list(out.glob(".*.tif.*.partial")):
            return False
        worker.send_signal(signal.SIGSTOP)
        os.waitpid(worker.pid, os.WUNTRACED)
        if any(file.stat().st_size for file in out.glob(".*.tif.*.partial")):
            return True
        worker.send_signal(signal.SIGCONT)
        return False

    until(caught)


def test_a_killed_worker_loses_no_line(cluster, tmp_path):
    root, out = campaign(tmp_path / "in", 5, 1500), tmp_path / "out"
    _, address = cluster.start()
    doomed, _ = cluster.start(address)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(clean_campaign, input=root, output=out, scheduler=address)
        freeze_while_writing(doomed, out)
        cluster.start(address)
        doomed.kill()
        assert running.result(120)["CLEANED_COUNT"] == 5
    assert not hidden(out)
    clean_campaign(input=root, output=tmp_path / "here")
    made = sorted(path.name for path in (tmp_path / "here").glob("*.tif"))
    assert len(made) == 15
    for name in made:
        assert np.array_equal(rasters.read(out / name), rasters.read(tmp_path / "here" / name))
    assert clean_campaign(input=root, output=out)["CURRENT_COUNT"] == 5


def test_no_worker_a_bad_line_cancel_and_a_lost_scheduler(
    cluster, qgis_process, qgis_environment, tmp_path, monkeypatch
):
    libraries = Path(importlib.util.find_spec("distributed").origin).parent.parent
    monkeypatch.setitem(qgis_environment, "PYTHONPATH", str(libraries))
    root, out = campaign(tmp_path / "in", 1, 96), tmp_path / "out"
    scheduler, address = cluster.start()
    with pytest.raises(BlindpixError, match="no worker"):
        clean_campaign(input=root, output=out, scheduler=address, scheduler_timeout=1)

    bare, _ = cluster.start(address, package=False)
    with pytest.raises(BlindpixError, match="Install GDAL and this version of Blindpix"):
        clean_campaign(input=root, output=out, scheduler=address)
    bare.kill()

    worker, _ = cluster.start(address)
    line(root / "odd" / "line.raw")
    references(root / "odd")[0].write_bytes((root / "odd" / "T1_a.raw").read_bytes())
    with pytest.raises(RuntimeError, match=r"1 cleaned, 1 failed.*same level"):
        qgis_process("cleancampaign", INPUT=root, OUTPUT=out, SCHEDULER=address)

    root, out, log = campaign(tmp_path / "long", 6, 1500), tmp_path / "stopped", Log(cancel_at=1)
    with pytest.raises(Cancelled):
        clean_campaign(input=root, output=out, scheduler=address, feedback=log)
    assert set(column(out, "status").values()) == {"cleaned", "not run"}
    until(lambda: not hidden(out))

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(clean_campaign, input=root, output=out, scheduler=address)
        freeze_while_writing(worker, out)
        scheduler.kill()
        with pytest.raises(BlindpixError, match="Lost the Dask scheduler"):
            running.result(120)
    assert {"current", "not run"} <= set(column(out, "status").values())

    frozen, address = cluster.start()
    frozen.send_signal(signal.SIGSTOP)
    with pytest.raises(BlindpixError, match="Cannot reach"):
        clean_campaign(input=root, output=out, scheduler=address, scheduler_timeout=1)


def test_a_worker_refuses_another_version_and_a_folder_that_it_cannot_see(tmp_path):
    task = Task(dict, {}, {}, tmp_path / "a.json", {"version": "0.0.0"})
    assert "does not see" in work(task, tmp_path / "absent").message
    assert "this machine 0.0.0" in work(task, tmp_path).message


def closed_port():
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{port.getsockname()[1]}"


def test_an_unreachable_scheduler(tmp_path):
    root, out, address = campaign(tmp_path / "in", 1, 96), tmp_path / "out", closed_port()
    with pytest.raises(BlindpixError, match=f"Cannot reach the Dask scheduler at {address}"):
        clean_campaign(input=root, output=out, scheduler=address, scheduler_timeout=1)
    assert column(out, "status") == {"line0.raw": "not run"} and not hidden(out)


def test_only_a_scheduler_needs_dask(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    root = campaign(tmp_path / "in", 1, 96)
    with pytest.raises(BlindpixError, match="needs the Python library distributed"):
        clean_campaign(input=root, output=tmp_path / "out", scheduler=closed_port())
    assert clean_campaign(input=root, output=tmp_path / "out")["CLEANED_COUNT"] == 1
