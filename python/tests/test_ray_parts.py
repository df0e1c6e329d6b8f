"""The parts of the launcher that need no Ray cluster."""

import io
import itertools
import os
import shutil
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import ray

import pruw
from pruw.ray import _actor, _resources
from pruw.ray._generations import Generations, add_states
from pruw.ray._parties import choose_addresses
from pruw.ray._resources import Resources
from pruw.ray._shipping import pack, unpack

COORDINATORS_FILES = ["private/checkpoint", "metrics.jsonl", "cluster/state/m/coordinator/memory"]
PARTIES_FILES = ["data/database-0/shard.redb", "state/m/users-0-9-0.redb"]


def write(folder, names, text):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


class Killed(BaseException):
    pass


def die_at(step, monkeypatch):
    """From the change to the disk of this number on, nothing more happens."""
    steps = itertools.count()

    def mortal(change):
        def attempt(*arguments, **options):
            if next(steps) >= step:
                raise Killed
            return change(*arguments, **options)

        return attempt

    for name in ("rename", "unlink", "rmdir", "mkdir"):
        monkeypatch.setattr(os, name, mortal(getattr(os, name)))
    monkeypatch.setattr(shutil, "copyfile", mortal(shutil.copyfile))


def session(run):
    generations = Generations(run)
    generations.open()
    write(run, COORDINATORS_FILES, "new")
    with generations.saving() as new:
        write(new, PARTIES_FILES, "new")
    write(run, COORDINATORS_FILES, "unsaved")
    generations.close()


def test_a_kill_at_any_step_of_a_session_leaves_one_whole_generation(tmp_path):
    outcomes = []
    for step in itertools.count():
        run = tmp_path / str(step)
        names = COORDINATORS_FILES + [f"cluster/{name}" for name in PARTIES_FILES]
        write(run, names, "old")
        was_killed = False
        with pytest.MonkeyPatch.context() as monkeypatch:
            die_at(step, monkeypatch)
            try:
                session(run)
            except Killed:
                was_killed = True
        Generations(run).open()
        [outcome] = {(run / name).read_text() for name in names}
        outcomes.append(outcome)
        if not was_killed:
            break
    assert [outcome for outcome, _ in itertools.groupby(outcomes)] == ["old", "new"]


def test_a_worker_is_sent_the_states_that_may_be_its_users(tmp_path):
    states = tmp_path / "cluster/state"
    write(states, ["m/7/3", "m/states.redb", "m/coordinator/memory"], "")
    for users in (range(0, 5), range(5, 10)):
        write(Path("fetched"), ["m/states.redb", "m/states.lock", "secret"], "")
        add_states(Path("fetched"), users, states)
    sent = Generations(tmp_path).states_of
    assert sorted(sent(range(0, 5))) == ["m/states.redb", "m/users-0-4-1.redb"]
    assert len(sent(range(4, 8))) == 4


def test_parties_on_one_node_never_choose_the_same_address(monkeypatch):
    monkeypatch.setattr(_actor, "_PORTS", range(21700, 21740))
    monkeypatch.setattr(ray.util, "get_node_ip_address", lambda: "127.0.0.1")
    monkeypatch.setattr(ray, "get", lambda answer, timeout: answer)
    database = SimpleNamespace(choose_address=SimpleNamespace(remote=_actor.free_address))
    coordinator = _actor.free_address()
    assert len({coordinator, *choose_addresses([database] * 39, coordinator)}) == 40
    with pytest.raises(OSError, match="no free port"):
        choose_addresses([database] * 40, coordinator)


def test_a_python_without_tar_filters_unpacks_safely(monkeypatch):
    def extract_as_in_3_11_2(archive, path, numeric_owner=False):
        extract(archive, path, numeric_owner=numeric_owner, filter=lambda member, path: member)

    extract = tarfile.TarFile.extractall
    monkeypatch.setattr(tarfile.TarFile, "extractall", extract_as_in_3_11_2)
    monkeypatch.delattr(tarfile, "data_filter")
    write(Path("from"), ["a/b"], "text")
    unpack(pack({".": Path("from")}), Path("to"))
    assert Path("to/a/b").read_text() == "text"

    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.add("from/a/b", "../outside")
    with pytest.raises(pruw.Error, match=r"cannot unpack `\.\./outside`"):
        unpack(buffer.getvalue(), Path("to"))


@pytest.mark.parametrize(
    ("cards", "share", "places"), [(1, 0.2, 5), (1, 0.1, 10), (2, 0.4, 4), (5, 2, 2), (0, 0, 16)]
)
def test_shares_of_cards_are_counted_as_ray_counts_them(cards, share, places):
    assert Resources(1, share).places_on({"CPU": 16.0, "GPU": float(cards)}) == places


def test_only_a_cluster_that_cannot_grow_is_refused(monkeypatch):
    def cluster(cpus, to_come):
        monkeypatch.setattr(_resources, "live_nodes", lambda: [{"Resources": {"CPU": cpus}}])
        monkeypatch.setattr(_resources, "_kinds_of_node_to_come", lambda: to_come)

    cluster(0, [])
    Resources(1, 0).check_fit(8)
    cluster(2, [{"CPU": 8, "GPU": 1}])
    Resources(1, 1).check_fit(8)
    with pytest.raises(pruw.Error, match="no node of the Ray cluster has 9 CPU"):
        Resources(9, 0).check_fit(1)
    cluster(2, [])
    with pytest.raises(pruw.Error, match="from 1 to the 2 that"):
        Resources(1, 0).check_fit(3)
