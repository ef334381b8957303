import numpy as np
import pytest

from benchmarks import sweeps
from examples import backtest, batch_of_funds, best_strikes, classic_hedges, gallery, starter, surface
from tests.solvers.programme.markets import black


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


def test_the_backtest_beats_the_rule_of_thumb(tmp_path):
    result = backtest.main(tmp_path / "out.png", {"model.kind": "gbm", "backtest.every": 63})
    assert result.rmse["hedge"] < result.rmse["rule"] and (tmp_path / "out.png").stat().st_size


@pytest.mark.parametrize("name", ["correlated", "barrier"])
def test_a_starter_is_drawn(name, tmp_path):
    result = starter.main(name, tmp_path / "out.png")
    assert result.rmse < 0.6 * result.claim_std and (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_the_gallery_draws_every_picture_of_the_manual(tmp_path):
    assert {path.stem for path in (gallery.HERE.parent / "docs/pictures").iterdir()} == {
        *gallery.SCRIPTS,
        "report",
    }
    gallery.draw(tmp_path / "figure_2.png")
    assert (tmp_path / "figure_2.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture(scope="module")
def classic_errors(tmp_path_factory):
    return classic_hedges.main(tmp_path_factory.mktemp("classic") / "out.png")


def test_least_squares_beats_derman_ergener_and_kani(classic_errors):
    classic, best = classic_errors[0]
    assert best == pytest.approx(1.3561921727, rel=1e-8)  # By a separate quadrature over the time of the hit
    assert classic == pytest.approx(1.734, abs=0.005)


def test_the_errors_beside_carr_and_wu_are_those_on_a_fine_grid(classic_errors):
    z, (nodes, weights) = np.linspace(-9, 9, 200_001), np.polynomial.hermite.hermgauss(5)
    spot, left = 100 * np.exp((0.08 - 0.27**2 / 2) / 12 + 0.27 * z / np.sqrt(12)), 11 / 12
    strikes = 100 * np.exp(nodes * 0.27 * np.sqrt(2 * left) - (0.04 + 0.27**2 / 2) * left)
    root = np.exp(-(z**2) / 4) / np.linalg.norm(np.exp(-(z**2) / 4))
    owed = root * np.exp(-0.06 * left) * black(spot * np.exp(0.04 * left), 100, 0.27 * np.sqrt(left))
    pays = root[:, None] * np.column_stack([np.maximum(spot[:, None] - strikes, 0), np.ones_like(z)])
    theirs = np.append(np.exp(-0.02 * left) * weights / np.sqrt(np.pi), 0)
    errors = [np.linalg.norm(pays @ held - owed) for held in (theirs, np.linalg.lstsq(pays, owed)[0])]
    np.testing.assert_allclose(classic_errors[1], errors, rtol=1e-6)


def test_the_benchmarks_dense_loop_is_the_kkt_solution():
    gram, target, prices = np.diag([1.0, 2.0]), np.array([1.0, 2.0]), np.array([1.0, 1.0])
    weights = sweeps.dense_loop([(gram, target, prices)], np.array([0.25, 2.0]))
    np.testing.assert_allclose(weights[0], [[0, 0.5], [1, 1]])
