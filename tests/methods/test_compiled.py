import copy
import gc

from numba.core.dispatcher import Dispatcher

import mmqbench as mmq
from mmqbench.methods.warm_up import compile_kernels
from tests.networks import built_in


def test_each_cached_kernel_has_one_signature_and_no_fast_math():
    """The disk cache is safe for processes that compile at once only while that holds."""
    compile_kernels()
    for name in ("open-schedules", "hard-mesh-infinite", "hard-one-unit-short-horizon", "beds"):
        mmq.compare(copy.deepcopy(built_in(name)), runs=1000, effort=0.1)
    ours = [f for f in gc.get_objects() if type(f).__base__ is Dispatcher and f.__module__.startswith("mmqbench")]
    cached = [kernel for kernel in ours if kernel.stats.cache_path]
    assert len(cached) >= 10
    assert {kernel.__name__: kernel.signatures for kernel in cached if len(kernel.signatures) > 1} == {}
    assert not any(kernel.targetoptions.get("fastmath") for kernel in ours)
