"""Resuming, worker processes and Dask. Clusters are the tests' own, on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import control
import numpy as np
import pytest
from structures import EXAMPLES, oscillator

import tsgctrl as tsg
from tsgctrl.campaigns import local
from tsgctrl.campaigns.work import Worker

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="kills by POSIX signals")

RECORD = tsg.synthetic_record(duration=2.0)
PLANT = tsg.Plant(oscillator(), ["force_x[1]"], ["ground_x"], outputs=["disp_x[1]"])
OPTIONS = {"scales": [1, 2], "scatter": tsg.Scatter(mass=0.1), "samples": 3, "workers": 1}


def study_of(gain=-8.0, plant=PLANT, **options):
    law = control.ss([], [], [], [[gain]], inputs=["vel_x[1]"], outputs=["force_x[1]"])
    return tsg.Study(plant, None, {"ground_x": RECORD}, law, **options)


def with_function(function):
    return tsg.Study(PLANT, None, {"ground_x": RECORD}, function, hardware=tsg.Hardware(sample_time=0.5))


def assert_identical(first, second):
    assert list(first.table) == list(second.table)
    for key in first.table:
        np.testing.assert_array_equal(first[key], second[key], err_msg=key, strict=True)


def journalled(folder):
    return [json.loads(line[9:])[0] for line in (folder / "journal.log").read_text().splitlines()[1:]]


@pytest.fixture
def done_here(monkeypatch):
    """The tasks that this process does."""
    tasks, do = [], Worker.do
    monkeypatch.setattr(Worker, "do", lambda self, task: (tasks.append(task), do(self, task))[1])
    return tasks


@pytest.fixture(scope="module")
def tower():
    """A study, its options, and the result on one worker."""
    scatter = tsg.Scatter(prestress=0.1, stiffness=0.05, mass=0.05, damping=0.3, failed_actuator=0.5)
    options = {"records": RECORD, "peaks": np.linspace(0.5, 2, 8), "scatter": scatter, "samples": 3}
    study = tsg.load_study(EXAMPLES / "paper_tower.toml")
    return study, options, tsg.campaign(study, **options, workers=1)


def test_a_torn_or_damaged_line_costs_that_run_alone(tmp_path, done_here):
    whole = tsg.campaign(study_of(), RECORD, **OPTIONS, folder=tmp_path)
    table, journal = (tmp_path / "runs.csv").read_bytes(), tmp_path / "journal.log"
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join([*lines[:2], lines[2].replace(b"0.0", b"0.9"), *lines[3:8], lines[8][:-20]]))
    done_here.clear()
    with pytest.warns(tsg.TsgWarning, match="damaged"):
        resumed = tsg.campaign(study_of(), RECORD, **OPTIONS, folder=tmp_path)
    assert done_here == [1, 7, 8]
    assert resumed.resumed == 4
    assert_identical(resumed, whole)
    assert (tmp_path / "runs.csv").read_bytes() == table


def test_more_samples_continue_a_campaign_and_round_off_is_no_change(tmp_path, done_here):
    (tmp_path / "journal.log").write_bytes(b'0123abcd {"campaign":{"tsg')  # killed in its first line
    tsg.campaign(study_of(), RECORD, **OPTIONS | {"samples": 2}, folder=tmp_path)
    tsg.campaign(study_of(-8.0 * (1 + 1e-13)), RECORD, **OPTIONS, folder=tmp_path)
    assert done_here == list(range(9))


def test_a_changed_study_is_refused_by_name(tmp_path):
    tsg.campaign(study_of(), RECORD, **OPTIONS, folder=tmp_path)
    before = (tmp_path / "journal.log").read_bytes()
    changes = {
        "controller": {"study": study_of(-8.00001)},
        "structure": {"study": study_of(plant=PLANT.replace(oscillator(mass=2.001)))},
        "hardware": {"study": study_of(hardware=tsg.Hardware(stroke=1.0))},
        "requirements": {"study": study_of(requirements={"stroke": 1.0})},
        "records": {"records": RECORD.scaled(-1)},
        "intensities": {"scales": [1, 3]},
        "scatter": {"scatter": tsg.Scatter(mass=0.2)},
        "seed": {"seed": 1},
    }
    for part, change in changes.items():
        with pytest.raises(tsg.InputError, match=rf"Changed: {part}\."):
            tsg.campaign(**{"study": study_of(), "records": RECORD} | OPTIONS | change, folder=tmp_path)
    assert (tmp_path / "journal.log").read_bytes() == before


@pytest.mark.parametrize(
    "source",
    [
        "K = {}\ndef f(t, y): return [np.float64(K)]",
        "def g(): return {}\ndef f(t, y): return [g()]",
        "f = (lambda k: lambda t, y: [k])({})",
        "class F:\n  def __call__(self, t, y): return [{}]\nf = F()",
    ],
)
def test_a_python_controller_is_known_by_its_code_and_values(tmp_path, source):
    def run(value, shift=""):
        space = {"np": np, "__name__": "__main__"}
        exec(shift + source.format(value), space)
        return tsg.campaign(with_function(space["f"]), RECORD, folder=tmp_path)

    assert (run(1.0).resumed, run(1.0, "\n\n").resumed) == (0, 1)
    with pytest.raises(tsg.InputError, match="Changed: controller"):
        run(2.0)


def test_other_files_in_the_folder_are_left_alone(tmp_path):
    for name, message in (("runs.csv", "overwritten"), ("journal.log", "no campaign's journal")):
        (tmp_path / name).write_text("my own notes on the tower")
        with pytest.raises(tsg.InputError, match=message):
            tsg.campaign(study_of(), RECORD, folder=tmp_path)
        assert (tmp_path / name).read_text() == "my own notes on the tower"


SCRIPT = """
import os, sys, time
import tsgctrl as tsg
from structures import oscillator

def controller(t, y):
    time.sleep(float(os.environ["PAUSE"]))
    print("talkative")
    return [-y["disp_x[1]"]]

print("started", file=sys.stderr)
record = tsg.synthetic_record(duration=2.0)
plant = tsg.Plant(oscillator(), ["force_x[1]"], ["ground_x"], outputs=["disp_x[1]"])
study = tsg.Study(plant, None, {"ground_x": record}, controller, hardware=tsg.Hardware(sample_time=0.5))
print(tsg.campaign(study, record, scales=range(1, 21), folder=sys.argv[1], workers=2).resumed)
"""


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("The condition never came true.")


def test_a_killed_script_without_a_main_guard_resumes(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    folder, journal = tmp_path / "out", tmp_path / "out" / "journal.log"
    command = [sys.executable, tmp_path / "script.py", folder]
    paths = os.pathsep.join(str(Path(file).parent.parent) for file in (tsg.__file__, __file__))
    environment = os.environ | {"PYTHONPATH": paths, "PAUSE": "0.001"}
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: journal.exists() and journal.read_bytes().count(b"\n") > 5)
            with pytest.raises(tsg.InputError, match="Another campaign is running"):
                tsg.campaign(study_of(), RECORD, folder=folder)
        finally:
            process.kill()
    before = journal.read_bytes()
    second = subprocess.run(
        command, env=environment | {"PAUSE": "0"}, capture_output=True, text=True, check=True
    )
    assert second.stderr.count("started") == 1
    assert 5 <= int(second.stdout.split()[-1]) == before.count(b"\n") - 1 < 20
    assert sorted(journalled(folder)) == list(range(21))
    assert len((folder / "runs.csv").read_text().splitlines()) == 21


@pytest.fixture
def children_work(monkeypatch):
    """After its first two runs, this process waits for its child to do all the rest."""
    do, queues, start = Worker.do, [], local._Queue.__init__
    monkeypatch.setattr(
        local._Queue, "__init__", lambda self, *rest: queues.append(self) or start(self, *rest)
    )

    def patient(self, task):
        if task:
            assert queues[-1].closed.wait(120)
        return do(self, task)

    monkeypatch.setattr(Worker, "do", patient)


def test_a_killed_child_is_replaced_and_the_table_is_the_same(tower, children_work, monkeypatch):
    study, options, expected = tower
    ask, children = local._Child.ask, set()

    def deadly(self, task):
        if task is not None:
            children.add(self._process.pid)
        if task == 5:
            self._process.kill()
        return ask(self, task)

    monkeypatch.setattr(local._Child, "ask", deadly)
    assert_identical(tsg.campaign(study, **options, workers=2), expected)
    assert len(children) == 2
    for pid in children:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_an_error_in_a_child_reaches_the_caller(children_work):
    parent = os.getpid()
    with pytest.raises(ZeroDivisionError):
        tsg.campaign(with_function(lambda t, y: [1 / (os.getpid() == parent)]), [RECORD] * 4, workers=2)


def test_a_lost_run_fails_and_is_tried_again_on_resuming(tmp_path, children_work, monkeypatch):
    def dead(self, task):
        if task == 2:
            raise EOFError
        return local.Outcome("diverged")

    monkeypatch.setattr(local._Child, "_start", lambda self: None)
    monkeypatch.setattr(local._Child, "_exchange", dead)
    result = tsg.campaign(study_of(), [RECORD] * 3, workers=2, folder=tmp_path)
    assert result["status"].tolist() == ["ok", "ok", "lost"]
    assert not result["passed"][2]
    assert sorted(journalled(tmp_path)) == [0, 1, 3]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers, started by Dask's own commands: the client and the workers' processes."""
    distributed, folder = pytest.importorskip("distributed"), tmp_path_factory.mktemp("dask")
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", folder / "scheduler.json"]
    worker = ["worker", "--no-nanny", "--nthreads", "2"]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *common], cwd=folder, stderr=subprocess.DEVNULL
        )
        for role in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        wait_for((folder / "scheduler.json").exists)
        with distributed.Client(
            scheduler_file=str(folder / "scheduler.json"), set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_same_bits_by_address(tower, cluster):
    (study, options, expected), (client, _) = tower, cluster
    assert_identical(tsg.campaign(study, **options, client=client.scheduler.address), expected)
    wait_for(lambda: not any(client.has_what().values()))


def test_dask_survives_a_killed_worker_with_few_tasks_in_flight(tower, cluster, tmp_path, monkeypatch):
    from tsgctrl.campaigns.ledger import Ledger

    (study, options, expected), (client, workers) = tower, cluster
    enter, flying = Ledger.enter, []

    def deadly(self, task, outcome):
        flying.append(len(client.futures))
        if self.tasks_done == 1:  # The worker that holds the plan, which did the first run.
            plan = next(key for key in client.futures if str(key).startswith("plan"))
            holder = client.who_has()[plan][0]
            pid = client.run(os.getpid, workers=[holder])[holder]
            next(worker for worker in workers if worker.pid == pid).send_signal(signal.SIGKILL)
        enter(self, task, outcome)

    monkeypatch.setattr(Ledger, "enter", deadly)
    assert_identical(tsg.campaign(study, **options, client=client, folder=tmp_path), expected)
    assert sorted(journalled(tmp_path)) == list(range(27))
    assert len(client.nthreads()) == 1
    assert max(flying) <= 20
