import hashlib
import multiprocessing
from pathlib import Path

import langevin_paper
import pytest
from langevin_paper.compilation import _digest, in_threads


def test_the_cache_sees_an_edit_to_a_kernel_in_another_folder(tmp_path):
    files = {
        "a/caller.py": "from ..b.plain import f\n@kernel",
        "b/plain.py": "from .callee import f",
        "b/callee.py": "@kernel",
        "b/unused.py": "@kernel",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)

    def after_editing(name):
        (tmp_path / name).write_text(files[name] + "\n# edited")
        _digest.cache_clear()
        return _digest(tmp_path / "a/caller.py")

    before = _digest(tmp_path / "a/caller.py")
    assert after_editing("b/unused.py") == after_editing("b/plain.py") == before
    assert after_editing("b/callee.py") != before


def test_the_cache_sees_the_thin_librarys_kernels_from_another_package(tmp_path):
    caller = tmp_path / "caller.py"
    caller.write_text("from langevin_paper.stepping import confined\nfrom numpy import pi")
    stepping = _digest(Path(langevin_paper.__file__).with_name("stepping.py"))
    assert _digest(caller) == hashlib.sha256(stepping.encode()).hexdigest()[:8]


def nested(count):
    return in_threads(lambda k: sum(in_threads(abs, range(k))), range(count))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_may_nest_and_survive_a_fork():
    wanted = [k * (k - 1) // 2 for k in range(70)]
    assert nested(70) == wanted
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(in_threads, (abs, wanted)).get(60) == wanted
