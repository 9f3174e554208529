"""`sj.testing` passes what is right, and says what is wrong with the rest."""

import itertools

import attrs
import numpy as np
import pytest
import scipy.optimize

import sdejump as sj
from sdejump.testing import check_controller, check_map

KINDS = ("additive", "scalar", "decoupled", "commutative", "general")


def a_map(step, order=0.5, kinds=("general",)):
    members = {"step": staticmethod(step), "strong_order": order, "noise_types": set(kinds)}
    return type("Mine", (sj.OneStepMap,), members)()


def a_controller(step_size, h_min=1e-4, h_max=1e-2, **more):
    members = {"step_size": staticmethod(step_size), "h_min": h_min, "h_max": h_max, **more}
    return type("Mine", (sj.StepController,), members)()


def euler(sde, t, y, noise):
    return y + noise.h * sde.drift(t, y) + sde.diffusion(t, y) @ noise.dw


def milstein_with(change):
    """Milstein's map with `change(I)` in place of I, and derivatives of its own."""

    def step(sde, t, y, noise):
        g, integrals, total = sde.diffusion(t, y), change(noise.iterated), euler(sde, t, y, noise)
        for j in range(len(noise.dw)):
            ahead, behind = (sde.diffusion(t, y + shift * g[:, j]) for shift in (1e-5, -1e-5))
            total = total + (ahead - behind) / 2e-5 @ integrals[j]
        return total

    return a_map(step, 1.0)


def kinds_blamed(rule):
    with pytest.raises(AssertionError) as caught:
        check_map(rule)
    text = str(caught.value).replace("general (non-commutative)", "general")
    return [kind for kind in KINDS if f"{kind} noise" in text]


@attrs.frozen
class Heun(sj.OneStepMap):
    strong_order = 0.5

    def step(self, sde, t, y, noise):
        kick = sde.diffusion_prod(t, y, noise.dw)
        guess = y + noise.h * sde.drift(t, y) + kick
        return y + noise.h * (sde.drift(t, y) + sde.drift(t + noise.h, guess)) / 2 + kick


@attrs.frozen
class SlowWhenFast(sj.StepController):
    h_max: float
    h_min: float

    def step_size(self, sde, state):
        return self.h_max / (1 + np.linalg.norm(sde.drift(state.t, state.y)))


@pytest.mark.parametrize(
    "rule",
    [
        sj.Euler(),
        sj.Milstein(),
        sj.ProjectedMilstein(),
        sj.TamedMilstein(),
        sj.SplitStepBackwardMilstein(),
        sj.SRA1(),
        sj.SRIW1(),
        sj.Projected(sj.SRIW1()),
        sj.SplitStep(sj.SRA1()),
        Heun(),
        milstein_with(lambda x: x),
        a_map(euler, 1.0, {"additive"}),
    ],
    ids=lambda rule: type(rule).__name__,
)
def test_right_maps_pass(rule):
    check_map(rule)


def test_a_map_without_areas_passes_if_it_says_so():
    check_map(a_map(milstein_with(lambda x: (x + x.T) / 2).step, 1.0, {"commutative"}))


def test_a_map_that_cannot_compile_passes_with_a_warning():
    def implicit(sde, t, y, noise):
        rest = y + sde.diffusion_prod(t, y, noise.dw)
        return scipy.optimize.fixed_point(
            lambda x: rest + noise.h * sde.drift(t, x), y, xtol=1e-10, method="iteration"
        )

    with pytest.warns(sj.FallbackWarning):
        check_map(a_map(implicit, 0.5, {"scalar"}))


@pytest.mark.parametrize(
    ("change", "kinds"),
    [
        (lambda x: -x, KINDS[1:]),
        (lambda x: 1.05 * x, KINDS[1:]),
        (lambda x: x * np.eye(len(x)), KINDS[3:]),
        (lambda x: x.T, KINDS[4:]),
        (lambda x: (x + x.T) / 2, KINDS[4:]),
    ],
    ids=["sign", "factor", "diagonal only", "transposed", "no area"],
)
def test_wrong_milsteins_fail_on_just_the_noise_that_shows_it(change, kinds):
    assert kinds_blamed(milstein_with(change)) == list(kinds)


def stratonovich_heun(sde, t, y, noise):
    kick = sde.diffusion_prod(t, y, noise.dw)
    return euler(sde, t, y, noise) + (sde.diffusion_prod(t, y + kick, noise.dw) - kick) / 2


def in_place(sde, t, y, noise):
    y += euler(sde, t, y, noise) - y
    return y


def spends_noise(sde, t, y, noise):
    result = euler(sde, t, y, noise)
    noise.dw[:] = 0
    return result


def reuses_buffer(sde, t, y, noise, buffer=np.zeros(2)):  # noqa: B008
    buffer[:] = euler(sde, t, y, noise)
    return buffer


def fails(sde, t, y, noise):
    sj.ops.fail(y[0] < 0, "negative")
    return euler(sde, t, y, noise)


RNG, CALLS = np.random.default_rng(0), itertools.count()


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (a_map(lambda *x: euler(*x)[:, None]), r"shape \(2,\)"),
        (a_map(lambda *x: None), "real numbers"),
        (a_map(lambda *x: euler(*x) + 0j), "real numbers"),
        (a_map(in_place), "in place"),
        (a_map(spends_noise), "in place"),
        (a_map(reuses_buffer), "overwrites"),
        (a_map(lambda *x: euler(*x) + 1e-12 * RNG.normal()), "random"),
        (a_map(lambda *x: euler(*x) + 1e-12 * next(CALLS)), "no state"),
        (a_map(lambda s, t, y, n: euler(s, t, y, n) * (n.dw[0] / n.dw[0])), "finite"),
        (a_map(lambda s, t, y, n: y + s.diffusion(t, y) * n.dw + y), "additive.*ValueError"),
        (a_map(fails), "failed the path: negative"),
        (a_map(stratonovich_heun, 0.5, {"scalar"}), "not converge to the Itô solution on scalar"),
        (a_map(lambda s, t, y, n: euler(s, 0.0, y, n), 0.5, {"additive"}), "not converge"),
        (a_map(lambda s, t, y, n: euler(s, t, y, n) + n.h / 100, 0.5, {"scalar"}), "not converge"),
        (a_map(sj.Milstein().step, 1.5, {"scalar"}), "order 1.5, but has order 1.0 on scalar"),
        (a_map(Heun().step, 1.5, {"additive"}), "has order 1.0 on additive"),
        (a_map(sj.SRA1().step, 1.5, {"additive", "decoupled"}), "but has order 0.5 on decoupled"),
        (a_map(sj.SRA1().step, 2.0, {"additive"}), "above 1.5"),
        (a_map(euler, "1"), "strong_order"),
        (a_map(euler, 0.5, {"diagonal"}), "noise_types"),
    ],
)
def test_broken_maps_fail_with_the_reason(rule, reason):
    with pytest.raises(AssertionError, match=reason):
        check_map(rule)


def test_a_mean_error_of_order_h_squared_is_not_order_one_and_a_half():
    biased = a_map(lambda s, t, y, n: sj.SRA1().step(s, t, y, n) + n.h**2 / 10, 1.5, {"additive"})
    with pytest.raises(AssertionError, match=r"has order 1\.0"):
        check_map(biased)


@pytest.mark.parametrize(
    "controller",
    [
        sj.PathBounded(0.01),
        sj.PathBounded(100.0, rho=1e6, kappa=2),
        sj.DriftBounded(0.01),
        sj.StabilityLimited(1.0),
        sj.UniformGrid(0.1),
        sj.UniformGrid(1e-12),
        sj.JumpTimeClamp(sj.PathBounded(0.1), stops=[0.3, 0.42]),
        SlowWhenFast(0.01, 1e-4),
        a_controller(lambda sde, state: np.exp(-state.y @ state.y)),
    ],
    ids=lambda controller: type(controller).__name__,
)
def test_right_controllers_pass(controller):
    check_controller(controller)


def shrinks_state(sde, state):
    state.y[:] /= 2
    return 0.01


def relative_change(sde, state):
    return np.linalg.norm(state.y) / np.linalg.norm(sde.drift(state.t, state.y))


def constant(sde, state):
    return 0.01


@pytest.mark.parametrize(
    ("controller", "reason"),
    [
        (a_controller(relative_change), r"y=\[0.\].*NaN"),
        (a_controller(lambda sde, state: 0.0), "positive"),
        (a_controller(lambda sde, state: 0.01 / state.y[0]), "positive, but returned -"),
        (a_controller(lambda sde, state: 0.01 / (1 + state.y**2)), "scalar"),
        (a_controller(lambda sde, state: None), "real numbers"),
        (a_controller(lambda sde, state: state.h), "AttributeError"),
        (a_controller(lambda sde, state: RNG.uniform(0, 0.01)), "random"),
        (a_controller(shrinks_state), "in place"),
        (a_controller(constant, h_min=1.0), "h_min=1.0 above h_max"),
        (a_controller(constant, h_max=None), "h_max"),
        (a_controller(constant, next_time=lambda self, sde, state: state.t), "later time"),
        (a_controller(constant, next_time=lambda self, sde, state: state.t + 1), "longer than"),
    ],
)
def test_broken_controllers_fail_with_the_reason(controller, reason):
    with pytest.raises(AssertionError, match=reason):
        check_controller(controller)


def test_a_class_is_not_an_instance():
    with pytest.raises(TypeError, match="Call it"):
        check_map(Heun)
    with pytest.raises(TypeError, match="Call it"):
        check_controller(SlowWhenFast)
