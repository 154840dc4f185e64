import hashlib
import sys

import pytest

from cbss.files import fingerprint
from cbss.files.fingerprint import fingerprints_of, is_unchanged


def test_each_file_gets_its_own_digest_and_size(tmp_path):
    contents = [b"one", b"", b"three" * 100_000]
    paths = [tmp_path / f"{n}.bin" for n in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    found = fingerprints_of(paths).result()
    assert [facts["sha256"] for facts in found] == [hashlib.sha256(c).hexdigest() for c in contents]
    assert [facts["bytes"] for facts in found] == [len(content) for content in contents]
    assert all(map(is_unchanged, paths, found))


def test_a_file_that_grows_while_it_is_hashed_counts_as_changed(tmp_path, monkeypatch):
    path, digest = tmp_path / "growing.bin", fingerprint.digest
    path.write_bytes(b"start")

    def digest_after_a_write(path):
        with path.open("ab") as file:
            file.write(b"more")
        return digest(path)

    with monkeypatch.context() as patch:
        patch.setattr(fingerprint, "digest", digest_after_a_write)
        (facts,) = fingerprints_of([path]).result()
    assert not is_unchanged(path, facts)


def test_a_failure_to_read_reaches_the_caller(tmp_path):
    with pytest.raises(PermissionError if sys.platform == "win32" else IsADirectoryError):
        fingerprints_of([tmp_path]).result()
