"""Every released command, flag and JSON key is still there. More may be added."""

import json
import lzma
import shutil
from pathlib import Path

import pytest

from command_line import json_of, run
from released.commands import ANSWERED, DATA, STORED

RELEASES = [json.loads(lzma.decompress(path.read_bytes())) for path in DATA.glob("commands-*")]
LOG = Path(__file__).parents[2] / "examples" / "readings.csv"
# These follow the clock, the cache, the solver's path or the wording.
FREE = {"seconds", "cache", "cached", "iterations", "note"}


def assert_holds(found, recorded, where, values):
    if isinstance(recorded, dict):
        for key, part in recorded.items():
            assert key in found, f"{where} has lost {key}"
            assert_holds(found[key], part, f"{where}.{key}", values and key not in FREE)
    elif not values:
        assert type(found) is type(recorded), where
    elif isinstance(recorded, list) and recorded and isinstance(recorded[0], str):
        assert [name for name in found if name in recorded] == recorded, where
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), where
        for index, part in enumerate(recorded):
            assert_holds(found[index], part, f"{where}[{index}]", values)
    elif isinstance(recorded, float):
        # The release bracketed optima to 1e-6.
        assert found == pytest.approx(recorded, rel=1e-5, abs=2e-6), where
    else:
        assert found == recorded, where


@pytest.mark.parametrize("command", sorted({name for one in RELEASES for name in one["flags"]}))
def test_every_flag_is_accepted(command):
    # Unknown flags are refused before the help is shown, and values are checked only after it.
    assert run(f"{command} --unheard-of 1 --help").code == 2
    for flag in {"-h"}.union(*(release["flags"].get(command, ()) for release in RELEASES)):
        result = run(f"{command} {flag} 1 --help")
        assert result.code == 0, result.err


@pytest.mark.parametrize("label", ANSWERED)
def test_the_json_holds_what_it_did(label, tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    shutil.copy(LOG, tmp_path)
    monkeypatch.chdir(tmp_path)
    # Training may differ between processors, and the studies' titles are only wording.
    values = label not in ("train", "reproduce list")
    found = json_of(ANSWERED[label])
    recordings = [release["answers"][label] for release in RELEASES if label in release["answers"]]
    assert recordings
    for recorded in recordings:
        if "reused" in recorded:  # Another release's cells are computed again.
            recorded = recorded | {"computed": recorded["cells"], "reused": 0}
        assert_holds(found, recorded, label, values)
