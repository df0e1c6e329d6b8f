"""Three Ray nodes on loopback. Two have their own processes, and cannot see the driver's files."""

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import ray
from conftest import EXAMPLES, Means, json_of, wait_for_rounds

import pruw
import pruw.ray

ROOT = Path(__file__).parents[2]
ROUTES = Path("/proc/self/net/route")
ADDRESS = "127.0.0.1:6390"

pytestmark = pytest.mark.skipif(
    not ROUTES.exists() or len(ROUTES.read_text().splitlines()) > 1,
    reason="Ray runs only in a network namespace with loopback alone: use python/check",
)


class Nodes:
    def __init__(self, hidden):
        self.hidden, self.others = hidden, []
        # In the usual folder Ray would leave this cluster's address for the next to find.
        self.folder = tempfile.mkdtemp(prefix="ray-", dir="/tmp")
        self.head = self.start(
            [], "--head", "--port=6390", "--include-dashboard=false", "--disable-usage-stats"
        )

    def start(self, before, *flags):
        ray_start = [Path(sys.executable).with_name("ray"), "start", "--block", "--num-cpus=1"]
        flags = ["--node-ip-address=127.0.0.1", "--object-store-memory=500000000", *flags]
        alone = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]
        quick = {
            **os.environ,
            "RAY_TMPDIR": self.folder,
            "RAY_health_check_period_ms": "1000",
            "RAY_health_check_initial_delay_ms": "0",
            "RAY_USAGE_STATS_ENABLED": "0",
        }
        return subprocess.Popen(
            [*alone, *before, *ray_start, *flags], cwd="/", env=quick, stdout=subprocess.DEVNULL
        )

    def fill(self):
        hiding = ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', self.hidden]
        self.wait()
        # One at a time, or they would take the same names for their sockets.
        while len(self.others) < 2:
            self.others.append(self.start(hiding, f"--address={ADDRESS}"))
            self.wait()

    def wait(self):
        deadline = time.monotonic() + 120
        while sum(node["Alive"] for node in ray.nodes()) != 1 + len(self.others):
            assert time.monotonic() < deadline
            time.sleep(0.2)

    def kill_an_actor(self, rng):
        nodes = [psutil.Process(node.pid) for node in [self.head, *self.others]]
        actors = []
        for process in [child for node in nodes for child in node.children(recursive=True)]:
            with suppress(psutil.Error):
                if "".join(process.cmdline()).startswith("ray::Party"):
                    actors.append(process)
        rng.choice(actors).kill()

    def kill(self, count=1):
        for _ in range(count):
            node = self.others.pop()
            node.kill()
            node.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    nodes = Nodes(tmp_path_factory.getbasetemp())
    try:
        ray.init(ADDRESS)
        yield nodes
    finally:
        ray.shutdown()
        nodes.kill(len(nodes.others))
        nodes.head.kill()
        nodes.head.wait()
        shutil.rmtree(nodes.folder, ignore_errors=True)


@pytest.fixture
def nodes(cluster):
    cluster.fill()
    return cluster


@pytest.fixture(params=["script", "binary"])
def program(request):
    """Its words for `pruw-ray`, those for running it alone, and its flags."""
    shutil.copytree(ROOT / "datasets/fashion-mnist", "images")
    if request.param == "binary":
        return shutil.copy(ROOT / "target/release/pruw", "./pruw"), [], ["--data", "images"]
    return shutil.copy(EXAMPLES / "minimal_numpy.py", "task.py"), [sys.executable], []


def on_ray(*words):
    command = [sys.executable, "-m", "pruw.ray", "--address", ADDRESS, *words, "--json"]
    with open("log", "w") as log:
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log)


def result(process):
    output = process.communicate(timeout=400)[0]
    assert process.returncode == 0, Path("log").read_text()
    return json.loads(output)


def hashes(sweep):
    return [[run["model_sha256"] for run in cell["runs"]] for cell in sweep["cells"]]


def test_a_run_survives_the_loss_of_a_node(nodes, program):
    path, interpreter, flags = program
    train = ["train", *flags, "--capacities=1x4", "--rounds=12"]
    process = on_ray(path, *train, "--out", "run")
    wait_for_rounds("run", 2)
    nodes.kill()
    assert result(process)["model_sha256"] == json_of([*interpreter, path, *train])["model_sha256"]
    assert "Rebuilt database" in Path("log").read_text()


def test_a_sweep_survives_the_loss_of_a_node_and_is_an_ordinary_one(nodes, program):
    path, interpreter, flags = program
    grid = ["sweep", *flags, "--modes=plain,private", "--vary=collusion=1,9", "--vary=seed=1,2"]
    process = on_ray(path, *grid, "--rounds=3", "--out", "sweep")
    while not any(Path("sweep").glob("cells/*/summary.json")):
        assert process.poll() is None, Path("log").read_text()
        time.sleep(0.05)
    nodes.kill()
    found, alone = result(process), json_of([*interpreter, path, *grid, "--rounds=3"])
    assert hashes(found) == hashes(alone) and len(hashes(found)[0]) == 4
    assert found["cells"][1]["error"] == alone["cells"][1]["error"]

    resumed = json_of([*interpreter, path, "sweep", "--resume", "sweep", "--rounds=4"])
    assert hashes(resumed) == hashes(json_of([*interpreter, path, *grid, "--rounds=4"]))


def test_tasks_from_code_resume_with_their_state_and_fail_with_their_traceback(nodes):
    ray.cloudpickle.register_pickle_by_value(sys.modules["conftest"])

    def fail_once(model, local):
        if local.round == 3:
            raise KeyError("mine")

    with pytest.raises(pruw.Error, match=r"(?s)Traceback.*fail_once"):
        pruw.ray.train(Means(meddle=fail_once), rounds=3, capacities="1x4", workers=2, out="run")
    resumed = pruw.ray.train(Means(), workers=1, resume="run")
    assert resumed["model_sha256"] == pruw.train(Means, rounds=3)["model_sha256"]
    # A resume is refused unless each user has the state of its last turn.
    assert (resumed["fresh_states"], resumed["dropped_users"]) == (0, 0)

    pruw.ray.sweep(Means, {"pull": [0.5]}, rounds=2, modes=["private"], out="sweep")
    [record] = pruw.ray.sweep(Means, {}, rounds=3, resume="sweep")
    assert (record["model_sha256"], len(record.history)) == (resumed["model_sha256"], 3)
    with pytest.raises(pruw.Error, match=r"no node of the Ray cluster has 1 CPU.* 1 GPU"):
        pruw.ray.train(Means, gpus=1)


#: It has states in workers and in the coordinator, and survives the loss of one shard.
JOB = [
    "train",
    "--task=ratings",
    "--users=20",
    "--submodels=50",
    "--cohort=6",
    "--visits=4",
    "--capacities=1x4",
    "--server-optimizer=adam",
]


def logged_rounds():
    with suppress(FileNotFoundError):
        return len(Path("run/metrics.jsonl").read_bytes().splitlines())
    return 0


def wait_while_it_runs(driver, condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert driver.poll() is None and time.monotonic() < deadline, Path("log").read_text()
        time.sleep(0.001)


def folders_on_nodes():
    return set(Path(tempfile.gettempdir()).glob("pruw-*-database-*"))


def assert_unbroken(path, run):
    unbroken = json_of([path, *JOB, f"--rounds={run['rounds']}"])
    assert (run["model_sha256"], run["dropped_users"]) == (unbroken["model_sha256"], 0)
    rows = [json.loads(line) for line in Path("run/metrics.jsonl").read_text().splitlines()]
    assert [row["round"] for row in rows] == list(range(1, run["rounds"] + 1))


def test_more_lost_shards_than_the_plan_survives_cost_only_the_rounds_since_the_last_save(nodes):
    path = shutil.copy(ROOT / "target/release/pruw", "./pruw")
    result(on_ray(path, *JOB, "--rounds=10", "--out=run"))
    driver = on_ray("--workers=1", path, "train", "--resume=run", "--rounds=100")
    wait_while_it_runs(driver, lambda: logged_rounds() > 12)
    second = subprocess.run(driver.args, capture_output=True, text=True)
    assert "is using" in second.stderr
    driver.terminate()
    driver.communicate()

    saved = logged_rounds()
    driver = on_ray("--workers=1", path, "train", "--resume=run", f"--rounds={saved + 80}")
    wait_while_it_runs(driver, lambda: logged_rounds() > saved + 2)
    nodes.kill(2)
    assert_unbroken(path, result(driver))
    assert f"goes back to its save of round {saved}" in Path("log").read_text()


def test_kills_at_any_moment_end_with_the_unbroken_model(nodes):
    """Set `PRUW_RAY_KILLS` for more. Each victim is killed in training, and in a save."""
    path = shutil.copy(ROOT / "target/release/pruw", "./pruw")
    rng = random.Random(int(os.environ.get("PRUW_RAY_SEED", 1)))
    earlier_folders = folders_on_nodes()
    long_run = ["--save-seconds=3", path, *JOB, "--rounds=1000000"]
    driver = on_ray(*long_run, "--out=run")
    furthest = 0
    for kill in range(int(os.environ.get("PRUW_RAY_KILLS", 6))):
        wait_while_it_runs(driver, lambda furthest=furthest: logged_rounds() > furthest + 1)
        if kill % 2:
            wait_while_it_runs(driver, Path("run/cluster/next.partial").exists)
        time.sleep(rng.uniform(0, 0.05 if kill % 2 else 1))
        victim = ["driver", "actor", "node"][kill % 3]
        if victim == "driver":
            driver.kill()
            driver.communicate()
        elif victim == "actor":
            nodes.kill_an_actor(rng)
        else:
            nodes.kill()
            nodes.fill()
        furthest = logged_rounds()
        if victim == "driver":
            driver = on_ray(*long_run, "--resume=run")

    wait_while_it_runs(driver, lambda: logged_rounds() > furthest + 1)
    driver.kill()
    driver.communicate()
    final = on_ray(path, "train", "--resume=run", f"--rounds={logged_rounds() + 3}")
    assert_unbroken(path, result(final))
    assert "The last session was killed" in Path("log").read_text()
    assert folders_on_nodes() <= earlier_folders
