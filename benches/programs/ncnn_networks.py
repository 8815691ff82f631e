"""Runs image classifiers of well-known shapes, with seeded random weights, on ncnn."""

# mypy: disable-error-code="import-not-found"

from collections.abc import Callable
from functools import partial
from pathlib import Path

import ncnn
import numpy as np
from workload import Request, Result, main, numbers


class Network:
    """Writes layers in ncnn's format. Each method gives the name of the blob that its layer makes."""

    def __init__(self) -> None:
        self.lines = ["Input image 0 1 image"]
        self.channels = {"image": 3}
        self.weights = bytearray()
        self.random = np.random.default_rng(40)

    def layer(self, kind: str, inputs: list[str], channels: int, parameters: str = "") -> str:
        name = f"layer{len(self.lines)}"
        self.lines.append(f"{kind} {name} {len(inputs)} 1 {' '.join(inputs)} {name} {parameters}")
        self.channels[name] = channels
        return name

    def split(self, blob: str) -> tuple[str, str]:
        """Gives two copies of a blob, since ncnn lets only one layer read each."""
        left, right = f"{blob}-left", f"{blob}-right"
        self.lines.append(f"Split {blob}-split 1 2 {blob} {left} {right}")
        self.channels[left] = self.channels[right] = self.channels[blob]
        return left, right

    def add_weights(self, outputs: int, fan_in: int) -> int:
        """Appends a layer's weights and biases, and gives the number of weights."""
        tag_of_floats = bytes(4)
        weights = self.random.standard_normal(outputs * fan_in, np.float32) * (2 / fan_in) ** 0.5
        biases = self.random.standard_normal(outputs, np.float32) * 0.05
        self.weights += tag_of_floats + weights.tobytes() + biases.tobytes()
        return outputs * fan_in

    def convolve(
        self, blob: str, outputs: int, size: int, stride: int = 1, *, groups: int = 1, relu: bool = True
    ) -> str:
        count = self.add_weights(outputs, self.channels[blob] // groups * size * size)
        parameters = f"0={outputs} 1={size} 3={stride} 4={size // 2} 5=1 6={count} 9={int(relu)}"
        if groups == 1:
            return self.layer("Convolution", [blob], outputs, parameters)
        return self.layer("ConvolutionDepthWise", [blob], outputs, f"{parameters} 7={groups}")

    def add(self, left: str, right: str) -> str:
        return self.layer("BinaryOp", [left, right], self.channels[left], "0=0")

    def classify(self, blob: str, classes: int) -> str:
        means = self.layer("Pooling", [blob], self.channels[blob], "0=1 4=1")
        count = self.add_weights(classes, self.channels[means])
        return self.layer("InnerProduct", [means], classes, f"0={classes} 1=1 2={count}")

    def save(self, graph: Path, weights: Path) -> None:
        magic_number = "7767517"
        graph.write_text(
            "\n".join([magic_number, f"{len(self.lines)} {len(self.channels)}", *self.lines, ""])
        )
        weights.write_bytes(self.weights)


def mobilenet(network: Network) -> str:
    """Stacks the inverted residual blocks of MobileNetV2: pointwise, depthwise and pointwise again."""
    blob = network.convolve("image", 16, 3, 2)
    for outputs in (24, 64, 160):
        for stride in (2, 1):
            blob, shortcut = network.split(blob) if stride == 1 else (blob, None)
            wide = 4 * network.channels[blob]
            blob = network.convolve(network.convolve(blob, wide, 1), wide, 3, stride, groups=wide)
            blob = network.convolve(blob, outputs, 1, relu=False)
            blob = network.add(blob, shortcut) if shortcut else blob
    return network.classify(blob, 1000)


def resnet(network: Network) -> str:
    """Stacks residual blocks of dense 3x3 convolutions."""
    blob = network.layer("Pooling", [network.convolve("image", 32, 3, 2)], 32, "0=0 1=2 2=2")
    for outputs in (32, 64):
        blob, shortcut = network.split(network.convolve(blob, outputs, 3, 2))
        blob = network.convolve(network.convolve(blob, outputs, 3), outputs, 3, relu=False)
        blob = network.layer("ReLU", [network.add(blob, shortcut)], outputs)
    return network.classify(blob, 1000)


def infer(build: Callable[[Network], str], request: Request) -> Result:
    if ncnn.get_gpu_count() == 0:
        raise RuntimeError("ncnn found no Vulkan device")
    network, graph, weights = Network(), Path("network.param"), Path("network.bin")
    output = build(network)
    network.save(graph, weights)
    image = network.random.standard_normal((3, 224, 224), np.float32)

    with ncnn.Net() as net:
        net.opt.use_vulkan_compute = True
        # With half floats ncnn picks cooperative matrices, which lavapipe takes too long to compile.
        net.opt.use_fp16_packed = net.opt.use_fp16_storage = net.opt.use_fp16_arithmetic = False
        net.opt.use_bf16_storage = False
        # Idle OpenMP threads spin, and would take the driver's cores.
        net.opt.num_threads = 1
        net.set_vulkan_device(0)
        if net.load_param(str(graph)) or net.load_model(str(weights)):
            raise RuntimeError("ncnn did not load the network")
        scores = np.empty(network.channels[output])

        def step(_: int) -> None:
            with net.create_extractor() as extractor:
                extractor.input("image", ncnn.Mat(image).clone())
                error, blob = extractor.extract(output)
                if error:
                    raise RuntimeError(f"ncnn gave error {error}")
                scores[:] = np.array(blob)

        return numbers(request.time(step), scores)


if __name__ == "__main__":
    main({"mobilenet": partial(infer, mobilenet), "resnet": partial(infer, resnet)})
