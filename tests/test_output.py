"""Plots, xarray and the repr of a solution."""

import sys

import numpy as np
import pytest

import sdejump as sj

NOISE = sj.DiffusionTerm(lambda t, y, args: 1.0)
KICK = sj.JumpTerm(lambda t, y, z, args: z, sj.ScheduledJumps([0.3], marks=5.0))
TS = np.linspace(0, 1, 5)


def solve(terms=NOISE, y0=0.0, **options):
    return sj.solve(terms, sj.robust_milstein(0.25), 0, 1, y0, rng=0, engine="numpy", **options)


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_a_jump_breaks_the_line(ax):
    assert solve(KICK, saveat=sj.SaveAt(steps=True)).plot(ax, lw=3) is ax
    (line,) = ax.lines
    ys = line.get_ydata()
    (gap,) = np.flatnonzero(np.isnan(ys))
    assert set(ys[:gap]) == {0} and set(ys[gap + 1 :]) == {5} and line.get_linewidth() == 3
    assert ax.collections[0].get_segments()[0].tolist() == [[0.3, 0], [0.3, 5]]


def test_a_stopped_path_ends_at_its_event(ax):
    rise, event = sj.DriftTerm(lambda t, y, args: 1), sj.Event(lambda t, y, args: y - 0.6)
    solve(rise, saveat=sj.SaveAt(ts=TS), event=event).plot(ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [[0, 0.25, 0.5, 0.6]] * 2)


@pytest.mark.parametrize("saveat", [sj.SaveAt(ts=TS), sj.SaveAt(steps=True)])
def test_many_paths_make_a_fan(saveat, ax):
    solve(KICK, sj.PerPath(np.arange(101)), saveat=saveat).plot(ax)
    ((ts, median),) = [line.get_data() for line in ax.lines]
    assert np.array_equal(median, 50 + 5 * (ts >= 0.3))
    heights = [band.get_paths()[0].vertices[:, 1] for band in ax.collections]
    np.testing.assert_allclose([[x.min(), x.max()] for x in heights], [[5, 100], [25, 80]])


def test_end_values_make_a_histogram(ax):
    solve(KICK, sj.PerPath([[9, 0], [9, 0], [9, 0], [9, 2]])).plot(ax, entry=1)
    bars = [(bar.get_center()[0], bar.get_height()) for bar in ax.patches]
    assert bars == [(5, 0.75), (6, 0), (7, 0.25)] and ax.get_xlabel() == "y[1] at t = 1"


@pytest.mark.parametrize("kind", ["paths", "fan", "histogram"])
@pytest.mark.parametrize("saveat", [sj.SaveAt(ts=TS), sj.SaveAt(steps=True, t1=True)])
def test_failed_paths_are_declared(kind, saveat, ax):
    root = sj.DriftTerm(lambda t, y, args: np.sqrt(y))
    sol = solve(root, sj.PerPath([-1, 1, 2]), saveat=saveat, throw=False)
    assert "1 of 3 paths failed" in sol.plot(ax, kind=kind).get_title()
    assert repr(sol).endswith("2 SUCCESS, 1 NONFINITE, engine='numpy')")


def test_a_new_figure_and_a_legend_of_entries():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    ax = solve(y0=np.zeros((1, 2)), paths=3, saveat=sj.SaveAt(ts=TS)).plot()
    pyplot.close(ax.figure)
    assert [text.get_text() for text in ax.get_legend().texts] == ["y[0, 0]", "y[0, 1]"]
    assert len(ax.lines) == 6 and len({line.get_color() for line in ax.lines}) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pie"}, "kind must be one of"),
        ({"kind": "fan"}, "Too little was saved"),
        ({}, "too many for one plot"),
        ({"entry": 11}, "entry must index"),
    ],
)
def test_bad_plots(options, message, ax):
    with pytest.raises(ValueError, match=message):
        solve(y0=np.zeros(11)).plot(ax, **options)


def test_to_xarray():
    pytest.importorskip("xarray")
    sol = solve(NOISE + KICK, [0, 1], paths=range(10, 16, 2), saveat=sj.SaveAt(ts=TS))
    data = sol.to_xarray()
    assert np.array_equal(data.ys.sel(path=12, time=0.5), sol.ys[1, 2])
    assert data.num_jumps.values.tolist() == [1, 1, 1] and int(data.attrs["seed"]) == 0
    assert solve(y0=np.zeros((2, 3))).to_xarray().ys.dims == ("time", "state_0", "state_1")
    with pytest.raises(ValueError, match="only trajectories"):
        solve(saveat=sj.SaveAt(steps=True)).to_xarray()


@pytest.mark.parametrize(
    ("module", "method", "extra"),
    [("matplotlib.pyplot", "plot", "plot"), ("xarray", "to_xarray", "xarray")],
)
def test_a_missing_extra_is_named(module, method, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"sdejump\[{extra}\]"):
        getattr(solve(), method)()
