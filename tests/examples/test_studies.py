import numpy as np

from benchmarks import sweeps
from examples import batch_of_funds, best_strikes, surface


def test_batch_of_funds(capsys):
    hedges = batch_of_funds.main(count=16, options=9)
    assert "16 of 16 calls hedged" in capsys.readouterr().out
    assert np.all(np.diff(hedges.cost) < 0) and np.all(hedges.rmse < 0.2 * hedges.claim_std)


def test_surface(tmp_path):
    errors = surface.main(side=3, path=tmp_path / "surface.png")
    assert (tmp_path / "surface.png").read_bytes().startswith(b"\x89PNG")
    assert np.all(np.diff(errors, axis=1) < 0) and np.all(np.diff(errors[:, -1]) < 0)


def test_best_strikes():
    strikes, errors = best_strikes.main()
    assert errors[-1] < 0.6 * errors[0] and errors[-1] - min(errors) < 1e-7
    assert 0.7 < strikes[0] < 1 < strikes[-1] < 1.5


def test_the_benchmarks_dense_loop_is_the_kkt_solution():
    gram, target, prices = np.diag([1.0, 2.0]), np.array([1.0, 2.0]), np.array([1.0, 1.0])
    weights = sweeps.dense_loop([(gram, target, prices)], np.array([0.25, 2.0]))
    np.testing.assert_allclose(weights[0], [[0, 0.5], [1, 1]])
