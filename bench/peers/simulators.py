"""rebop and GillesPy2. Neither takes a policy, so they get constant rates. Each returns the state at the horizon."""

from collections.abc import Callable, Iterator

import numpy as np

import mmqbench as mmq


def _reactions(problem: mmq.Problem, rates: np.ndarray) -> Iterator[tuple[float, list[str], list[str]]]:
    for i, rate in enumerate(problem.exit_rate.at(0)):
        yield float(rate), [f"x{i}"], []
    for s, d, rate in zip(problem.source, problem.target, rates, strict=True):
        if rate:
            yield float(rate), [f"x{s}"], [f"x{d}"]


def rebop(problem: mmq.Problem, rates: np.ndarray, sparse: bool) -> Callable[[], np.ndarray]:
    from rebop import Gillespie

    model = Gillespie()
    for reaction in _reactions(problem, rates):
        model.add_reaction(*reaction)
    initial = {f"x{i}": int(units) for i, units in enumerate(problem.initial)}

    def run() -> np.ndarray:
        states = model.run(initial, tmax=problem.horizon, nb_steps=1, rng=1, sparse=sparse)
        return np.array([states[name].values[-1] for name in initial])

    return run


def gillespy2(problem: mmq.Problem, rates: np.ndarray) -> Callable[[], np.ndarray]:
    import gillespy2 as gp

    model, names = gp.Model(name="network"), [f"x{i}" for i in range(problem.n_queues)]
    model.add_species(
        [
            gp.Species(name=name, initial_value=int(x), mode="discrete")
            for name, x in zip(names, problem.initial, strict=True)
        ]
    )
    for k, (rate, taken, made) in enumerate(_reactions(problem, rates)):
        model.add_parameter(gp.Parameter(name=f"k{k}", expression=rate))
        model.add_reaction(
            gp.Reaction(name=f"r{k}", reactants=dict.fromkeys(taken, 1), products=dict.fromkeys(made, 1), rate=f"k{k}")
        )
    model.timespan(np.array([0, problem.horizon]))
    solver = gp.SSACSolver(model=model)

    def run() -> np.ndarray:
        states = model.run(solver=solver, seed=1)
        return np.array([states[name][-1] for name in names])

    return run
