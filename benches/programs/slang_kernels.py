"""Runs the entry points of `kernels.slang` through SlangPy."""

# mypy: disable-error-code="import-not-found"

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import slangpy
from workload import Request, Result, main, numbers

THREADS = 1 << 19
SAMPLES, WEIGHTS = 1 << 14, 2 * 12 * 12


@cache
def load() -> tuple[Any, Any]:
    """Gives the device and the module, which all kernels share."""
    device = slangpy.Device(type=slangpy.DeviceType.vulkan, enable_hot_reload=False)
    return device, device.load_module(str(Path(__file__).with_name("kernels.slang")))


def dispatch(name: str, request: Request, *, threads: int = THREADS, sums: int = 0) -> Result:
    """Times a kernel that writes a number for each thread, or else adds to so many sums."""
    device, module = load()
    kernel = device.create_compute_kernel(device.link_program([module], [module.entry_point(name)]))
    usage = slangpy.BufferUsage.shader_resource | slangpy.BufferUsage.unordered_access
    # The last windows of `pointers` reach beyond the last thread.
    inputs = device.create_buffer(
        usage=usage, data=np.random.default_rng(50).random(THREADS + 64, np.float32)
    )
    outputs = device.create_buffer(usage=usage, data=np.zeros(sums or threads, np.float32))
    variables = {"inputs": inputs, "outputs": outputs, "address": inputs.device_address}

    def step(_: int) -> None:
        encoder = device.create_command_encoder()
        if sums:
            encoder.clear_buffer(outputs)
        kernel.dispatch([threads, 1, 1], vars=variables, command_encoder=encoder)
        device.submit_command_buffer(encoder.finish())
        device.wait()

    return numbers(request.time(step), outputs.to_numpy().view(np.float32))


if __name__ == "__main__":
    names = ("autodiff", "interfaces", "waves", "pointers", "f16", "f32", "f64", "u64")
    training = partial(dispatch, "training", threads=SAMPLES, sums=WEIGHTS)
    main({name: partial(dispatch, name) for name in names} | {"training": training})
