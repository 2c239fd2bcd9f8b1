import numpy as np
import pytest

from runstore.journal import Journal, read_journal
from runstore.raw import StoreError

CODES = np.arange(-50, 50, dtype=np.int16)


@pytest.fixture
def written(tmp_path):
    journal = Journal(tmp_path / "run.journal", {"id": "x", "name": "line\nbreak µ"})
    journal.begin_segment("shot", {"gain": 6})
    for block in np.split(CODES, 10):
        journal.append({"codes": block, "pulse_ticks": np.empty(0, np.int64)})
    journal.close({"state": "complete"})
    return journal.path


def test_it_reads_back_whole(written):
    run, unread = read_journal(written)
    assert (run.header["name"], run.outcome, unread) == ("line\nbreak µ", {"state": "complete"}, 0)
    assert run.segments[0].arrays["codes"].tolist() == CODES.tolist()


def test_cut_at_any_byte_it_gives_all_the_whole_blocks(written):
    raw, lengths = written.read_bytes(), []
    for cut in range(len(raw)):
        written.write_bytes(raw[:cut])
        try:
            run, _ = read_journal(written)
        except StoreError:
            assert not lengths
            continue
        codes = run.segments[0].arrays.get("codes", []) if run.segments else []
        assert list(codes) == CODES[: len(codes)].tolist()
        lengths.append(len(codes))
    assert sorted(set(lengths)) == list(range(0, 101, 10))


def test_a_damaged_block_is_never_taken_for_data(written):
    raw = bytearray(written.read_bytes())
    raw[raw.index(CODES[50:60].tobytes())] ^= 1
    written.write_bytes(raw)
    run, unread = read_journal(written)
    assert run.segments[0].arrays["codes"].tolist() == CODES[:50].tolist()
    assert unread > 0
