"""Where release 1.0 had `mmqbench.jit.compiled`."""

from mmqbench.jit.compiled import *  # noqa: F403
