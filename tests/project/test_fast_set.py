"""The list of slow tests stays true as tests are renamed and moved."""

import re

from conftest import SLOW
from problems import ROOT

NAMES = {
    path: set(re.findall(r"^def (test_\w+)", path.read_text(encoding="utf-8"), re.MULTILINE))
    for path in (ROOT / "tests").glob("*/test_*.py")
}


def test_every_slow_name_is_a_test():
    assert SLOW.difference(*NAMES.values()) == set()


def test_every_folder_keeps_a_fast_test():
    assert {path.parent for path, names in NAMES.items() if names - SLOW} == {path.parent for path in NAMES}
