import json

import numpy as np
import pytest
from checks import h2_cost

import sdpfilter as sf
from sdpfilter import control
from sdpfilter.control.examples import mass_spring_chain


@pytest.mark.parametrize(
    ("formulation", "objective", "power"),
    [(control.h2_bmi, "h2", 2), (control.h2_nsdp, "h2", 2), (control.hinf_bmi, "hinf", 1)],
)
def test_each_formulation_reaches_the_design_over_the_gain(formulation, objective, power):
    plant = mass_spring_chain(2)
    form = formulation(plant)
    lifted = form.start([[0, -1]])
    assert form.gain(lifted).tolist() == [[0, -1]] and (form.gain(form.start()) == 1).all()
    assert sf.solve(form.problem, lifted, maxiter=0).violation < 1e-9
    result = sf.solve(form.problem, lifted)
    assert result.success and h2_cost(plant, form.gain(result.x)) < np.inf
    assert result.fun == pytest.approx(control.design(plant, objective).value ** power, rel=1e-4)


def test_a_stabilising_gain_is_not_lost_to_a_poor_lyapunov_matrix():
    A, B, C = (
        np.array([[0, 1, 0], [9.81, 0, 1], [0, 0, -20]]),
        np.array([[0], [0], [20]]),
        np.eye(2, 3),
    )
    plant = control.Plant(A, np.eye(3), B, np.eye(4, 3), C, D12=[0, 0, 0, 0.1])
    F, P = sf.Variable((1, 2)), sf.Variable((3, 3), symmetric=True)
    a, c = A + B @ F @ C, plant.C1 + plant.D12 @ F @ C
    problem = sf.Problem(sf.trace(P), [a.T @ P + P @ a + c.T @ c << 0, P >> 0])
    result = sf.solve(problem, {F: [[-15, -3]]}, restarts=0, explore=0)
    assert result.success and result.fun == pytest.approx(h2_cost(plant, result.value(F)))


def test_no_success_where_an_unstable_mode_hides_from_the_disturbance():
    plant = control.Plant(
        A=np.diag([-1, 1]), B1=[1, 0], B=[1, 0], C1=np.eye(3, 2), C=[1, 0], D12=[0, 0, 1]
    )
    for formulation in (control.h2_bmi, control.h2_nsdp, control.hinf_bmi):
        form = formulation(plant)
        assert not sf.solve(form.problem, form.start(), restarts=1).success


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"B": np.ones((3, 1))}, "B has shape .* 2 states"),
        ({"D12": np.ones((2, 2))}, "D12 has shape"),
        ({"C": [np.inf, 0]}, "C must be finite"),
        ({"dt": -1}, "dt must be"),
    ],
)
def test_a_wrong_plant_is_named(changes, cause):
    good = {"A": -np.eye(2), "B1": np.eye(2), "B": [0, 1], "C1": np.eye(2), "C": [1, 0]}
    with pytest.raises(ValueError, match=cause):
        control.Plant(**good | changes)


@pytest.mark.parametrize(
    ("formulation", "from_stable", "least"),
    [(control.h2_bmi, False, 21), (control.h2_bmi, True, 22), (control.h2_nsdp, True, 22)],
)
def test_the_papers_plants(shared, formulation, from_stable, least):
    solved = 0
    for name, known in json.loads((shared / "compleib" / "reference.json").read_text()).items():
        if known["in_paper"] and "h2_cost" in known:
            plant = control.Plant.load(shared / "compleib" / f"{name}.mat")
            form = formulation(plant)
            result = sf.solve(
                form.problem, form.start(known["stable_gain"] if from_stable else None)
            )
            cost = h2_cost(plant, form.gain(result.x))
            assert cost < np.inf or not result.success
            solved += result.success and cost <= 1.01 * known["h2_cost"] + 1e-6
    assert solved >= least
