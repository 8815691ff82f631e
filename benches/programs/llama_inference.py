"""Runs SmolLM2-135M at q4_0 on llama.cpp.

It uses the server, on a private socket, since that reports both its times and the probabilities that it
computed in those times.
"""

import array
import contextlib
import http.client
import json
import math
import os
import socket
import subprocess
import time
from functools import cache
from typing import Any

from workload import AS_CHILD, Request, Result, main, peak_megabytes

SOCKET = "llama.sock"
VOCABULARY = 49152
# Two drivers write the same text only if no choice of a token is close, so the model is made to count.
COUNTING = "1, 2, 3, 4,"
STORY = (
    "The volcano had been quiet for three hundred years, and the farmers on its slopes grew grapes and "
    "olives in the dark soil. One morning the ground began to"
)


def ask(path: str, body: object = None) -> Any:
    """Gives the server's answer. It raises `ConnectionError` if the server is not ready, or refuses."""
    with contextlib.closing(http.client.HTTPConnection("localhost")) as connection:
        connection.sock = socket.socket(socket.AF_UNIX)
        connection.sock.connect(SOCKET)
        connection.request("POST" if body else "GET", path, json.dumps(body) if body else None)
        response = connection.getresponse()
        if response.status != http.HTTPStatus.OK:
            raise ConnectionError(response.read())
        return json.load(response)


@cache
def serve(request: Request) -> subprocess.Popen[bytes]:
    """Starts the server that both workloads share. It ends when this process does."""
    # Naming the device makes the server fail where it would otherwise fall back to its CPU back end.
    device = ["--device", "none"] if request.native else ["--device", "Vulkan0", "--n-gpu-layers", "99"]
    threads = len(os.sched_getaffinity(0)) if request.native else 1
    command = [*AS_CHILD, "llama-server", "--model", str(request.cache / "smollm2-q4_0.gguf"), *device]
    command += ["--host", SOCKET, "--threads", str(threads), "--ctx-size", "256", "--parallel", "1"]
    command += ["--no-warmup", "--fit", "off", "--cache-ram", "0"]
    # ggml passes over a CPU device unless it is listed.
    environment = os.environ | {"GGML_VK_VISIBLE_DEVICES": "" if request.native else "0"}
    server = subprocess.Popen(command, env=environment)
    while server.poll() is None:
        with contextlib.suppress(ConnectionError, FileNotFoundError):
            ask("/health")
            return server
        time.sleep(0.05)
    raise RuntimeError(f"llama-server ended with {server.returncode}")


def complete(request: Request, text: str, count: int, timing: str) -> Result:
    """Gives one of the server's timings, and the probabilities of the likeliest tokens at each position."""
    question = {"prompt": text, "n_predict": count, "temperature": 0, "n_probs": 10}
    # A prompt is read again only if reading it is what is timed.
    question["cache_prompt"] = count > 1
    answers = []

    def run(_: int) -> float:
        answers.append(ask("/completion", question))
        return float(answers[-1]["timings"][timing])

    server = serve(request)
    milliseconds = request.median(run)
    print(answers[-1]["timings"], repr(answers[-1]["content"]))
    probabilities = array.array("f", bytes(4 * VOCABULARY * count))
    for position, choice in enumerate(answers[-1]["completion_probabilities"]):
        for token in choice["top_logprobs"]:
            probabilities[position * VOCABULARY + token["id"]] = math.exp(token["logprob"])
    return Result(milliseconds, probabilities.tobytes(), megabytes=peak_megabytes(server.pid))


def prompt(request: Request) -> Result:
    """Reads a prompt of 31 tokens in one batch. The time is that of a token."""
    return complete(request, STORY, 1, "prompt_per_token_ms")


def tokens(request: Request) -> Result:
    """Writes tokens one after another. The time is that of a token."""
    return complete(request, COUNTING, 5, "predicted_per_token_ms")


if __name__ == "__main__":
    main({"prompt": prompt, "tokens": tokens})
