"""Draws and computes with wgpu from PyPI, and checks every pixel and number."""

import importlib
from array import array
from pathlib import Path
from typing import Any

SIDE = 64
TEXELS = [(255, 0, 0), (0, 255, 0), (0, 0, 255), (255, 255, 255)]


def open_device() -> Any:
    # Imported by name, so that the type checker does not need the package.
    extras = importlib.import_module("wgpu.backends.wgpu_native.extras")
    extras.set_instance_extras(backends=["Vulkan"], flags=["AllowUnderlyingNoncompliantAdapter"])
    return importlib.import_module("wgpu").gpu.request_adapter_sync().request_device_sync()


def check_frame(device: Any, module: Any) -> None:
    def texture(side: int, usage: str, samples: int = 1) -> Any:
        return device.create_texture(
            size=(side, side, 1), format="rgba8unorm", usage=usage, sample_count=samples
        )

    picture = texture(2, "TEXTURE_BINDING|COPY_DST")
    texels = bytes(level for color in TEXELS for level in (*color, 255))
    device.queue.write_texture({"texture": picture}, texels, {"bytes_per_row": 8}, (2, 2, 1))
    samples, frame = texture(SIDE, "RENDER_ATTACHMENT", 4), texture(SIDE, "RENDER_ATTACHMENT|COPY_SRC")
    pipeline = device.create_render_pipeline(
        layout="auto",
        vertex={"module": module},
        fragment={"module": module, "targets": [{"format": "rgba8unorm"}]},
        multisample={"count": 4},
    )
    resources = enumerate([picture.create_view(), device.create_sampler()])
    entries = [{"binding": binding, "resource": resource} for binding, resource in resources]
    views = {"view": samples.create_view(), "resolve_target": frame.create_view()}

    encoder = device.create_command_encoder()
    drawing = encoder.begin_render_pass(
        color_attachments=[views | {"load_op": "clear", "store_op": "discard"}]
    )
    drawing.set_pipeline(pipeline)
    drawing.set_bind_group(
        0, device.create_bind_group(layout=pipeline.get_bind_group_layout(0), entries=entries)
    )
    drawing.draw(3)
    drawing.end()
    device.queue.submit([encoder.finish()])

    pixels = device.queue.read_texture({"texture": frame}, {"bytes_per_row": 4 * SIDE}, (SIDE, SIDE, 1))
    for y in range(SIDE):
        for x in range(SIDE):
            # The long edge runs through the centres of its pixels, so it covers half of their samples.
            covered = min(max(SIDE - 0.5 - x - y, 0), 1)
            found = tuple(pixels[4 * (y * SIDE + x) :][:3])
            texel = TEXELS[x // 16 % 2 + 2 * (y // 16 % 2)]
            assert all(abs(got - covered * level) <= 1 for got, level in zip(found, texel)), (x, y, found)


def check_sums(device: Any, module: Any) -> None:
    count = 4096
    numbers = device.create_buffer_with_data(data=array("I", range(count)), usage="STORAGE|COPY_SRC")
    pipeline = device.create_compute_pipeline(layout="auto", compute={"module": module})
    entries = [{"binding": 2, "resource": {"buffer": numbers}}]
    encoder = device.create_command_encoder()
    computing = encoder.begin_compute_pass()
    computing.set_pipeline(pipeline)
    computing.set_bind_group(
        0, device.create_bind_group(layout=pipeline.get_bind_group_layout(0), entries=entries)
    )
    computing.dispatch_workgroups(count // 64)
    computing.end()
    device.queue.submit([encoder.finish()])
    expected = [sum(range(index // 64 * 64, index + 1)) for index in range(count)]
    assert list(device.queue.read_buffer(numbers).cast("I")) == expected


def main() -> None:
    device = open_device()
    module = device.create_shader_module(code=Path(__file__).with_name("shaders.wgsl").read_text())
    check_frame(device, module)
    check_sums(device, module)
    print(f"right on {device.adapter.info['device']}")


if __name__ == "__main__":
    main()
