"""Who is on the scoreboard, at which settings, and what each of their failures has been traced to."""

from typing import Literal, NamedTuple

SUITES = {
    "solver": ("paper", "hard", "applied", "discounted", "switching"),
    "simulator": ("simulators",),
    "mdp": ("mdp",),
}


class Contestant(NamedTuple):
    spec: str
    setting: str
    options: tuple[str, ...] = ()


class Cause(NamedTuple):
    """`spec` and `problem` are patterns. The first cause that matches a failure explains it.

    A crash is never explained by one, and a timeout only by one that is "out of time".
    """

    spec: str
    problem: str
    kind: Literal["approximation", "fault", "out of time"]
    text: str


CONTESTANTS = [
    Contestant("scipy", "defaults"),
    Contestant("scipy@method=LSODA@tolerance=1e-12", "best"),
    Contestant("casadi", "100 intervals"),
    Contestant("casadi@intervals=800", "best"),
    Contestant("gillespy2", "defaults"),
    Contestant("gillespy2-tau", "defaults", ("--runs=2000",)),
    Contestant("gillespy2-tau@constant_tau_stepsize=1e-3", "best", ("--runs=200",)),
    Contestant("rebop", "defaults", ("--runs=1000",)),
    Contestant("roadrunner", "defaults"),
    Contestant("ciw", "defaults", ("--runs=200",)),
    Contestant("storm", "a new Environment()"),
    Contestant("storm-sound", "stormpy's defaults, and best"),
    Contestant("quantecon", "defaults, and best"),
    Contestant("quantecon@method=value_iteration", "value iteration's defaults"),
    Contestant("mdpsolver", "defaults"),
    Contestant("mdpsolver@tolerance=1e-9", "best"),
]

CAUSES = [
    Cause(
        "scipy@*",
        "hard-narrow-window",
        "approximation",
        "`solve_ivp` looks for a change of sign between the ends of a step. Its manual warns that two crossings within "
        "one step may be missed. No tolerance prevents that; only a `max_step` shorter than the window does.",
    ),
    Cause(
        "scipy",
        "*",
        "approximation",
        "The default tolerance is 1e-3. At 1e-12 the same adapter passes all of these but `hard-narrow-window`.",
    ),
    Cause(
        "gillespy2-tau",
        "filling",
        "fault",
        "The solver is documented to bound the change of the propensities in a leap. But it chooses the leap from the "
        "reactions that consume a species alone. From an empty queue it therefore leaps to the next output time, "
        "whatever `tau_tol` is. A constant step avoids this.",
    ),
    Cause(
        "gillespy2-tau",
        "decay",
        "approximation",
        "A leap may change a count by `tau_tol`, which is 3%. At 0.3% this problem passes.",
    ),
    Cause(
        "gillespy2-tau",
        "*",
        "fault",
        "Where a queue has few units, the solver takes no exact step. It leaps for about one mean wait, and draws a "
        "Poisson number of events. Its documentation promises little loss of accuracy, and names `tau_tol` as the "
        "control, but a tenth of that failed again wherever we tried it. A constant step avoids most of this.",
    ),
    Cause(
        "gillespy2-tau@*",
        "blocking",
        "approximation",
        "Rates are frozen during a leap, so two units can take a queue's last place.",
    ),
    Cause("gillespy2-tau@*", "many-queues", "out of time", "Every step visits every reaction, however little happens."),
    Cause(
        "ciw", "filling", "out of time", "With unlimited servers, Ciw looks at every customer to find the next event."
    ),
    Cause(
        "casadi*",
        "*",
        "approximation",
        "A rate is constant on each interval, so a switch can only fall on the grid. The error in the value falls "
        "with about the square of the interval's length. The grid is our adapter's choice, and not CasADi's.",
    ),
    Cause(
        "storm",
        "*",
        "approximation",
        "Value iteration stops when a sweep changes little, which bounds nothing. Storm calls such methods unsound, "
        "and stormpy 2 avoids them unless it is handed a new `Environment()`.",
    ),
    Cause(
        "quantecon@method=value_iteration",
        "*",
        "approximation",
        "It aims at an absolute error of 1e-3, and stops after 250 sweeps even if it has not got there. Both defaults "
        "are documented, but the second takes effect without a warning.",
    ),
    Cause("mdpsolver", "*", "approximation", "The default `tolerance` is 1e-3, and the errors are of that size."),
]
