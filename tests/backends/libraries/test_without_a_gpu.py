"""What a user without a usable GPU is told."""

import importlib.util
import os
import subprocess
import sys

import pytest


@pytest.mark.cupy
def test_without_a_gpu_the_user_is_told_why_and_nothing_falls_back():
    reason = "no usable GPU" if importlib.util.find_spec("cupy") else "pairperm[cupy-cuda12-ctk]"
    # This hides a real GPU and the emulated device alike.
    environment = os.environ | {"CUDA_VISIBLE_DEVICES": "", "PYTHONPATH": ""}

    def run(*arguments):
        command = [sys.executable, "-m", "pairperm", *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    refused = run("simulate", "paper", "--backend", "cupy")
    assert (refused.returncode, refused.stdout) == (1, "")
    assert reason in refused.stderr
    assert reason in run("backends").stdout
