"""Whole-file writes, and compiled programs on disk."""

import os

import numpy as np
import pytest

from jaxhedge import InputError, programs
from jaxhedge.files import write_whole


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "orders.csv"
    write_whole(path, "old")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_whole(path, "new")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_program_is_reloaded_without_tracing_unless_its_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "_folder", tmp_path)
    traces = []

    def fresh():
        """As a new process would define it."""

        def raised(x, *, power):
            traces.append(power)
            return x**power

        return programs.program(raised)

    x = np.array([2.0, 3.0])
    assert fresh()(x, power=2).tolist() == [4, 9]
    assert fresh()(x + 1, power=2).tolist() == [9, 16] and traces == [2]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert fresh()(x, power=2).tolist() == [4, 9] and traces == [2, 2]
    assert fresh()(x, power=3).tolist() == [8, 27]
    assert fresh()(x[:1], power=2).tolist() == [4]
