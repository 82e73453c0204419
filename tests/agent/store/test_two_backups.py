from concurrent.futures import ThreadPoolExecutor

from agent.store.backup import back_up, restore
from agent.store.reader import Reader
from agent.store.store import Store
from tests.support.records import verdict


def test_backups_to_one_name_take_turns(tmp_path):
    with Store(tmp_path / "state", "roof") as store:
        store.record(verdict())
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: back_up(tmp_path / "state", tmp_path / "roof.db"), range(20)))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["roof.db", "state"]
    restore(tmp_path / "roof.db", tmp_path / "again")
    assert len(list(Reader(tmp_path / "again").verdicts())) == 1
