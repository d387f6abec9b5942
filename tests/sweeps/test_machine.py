"""Cores, devices and the compile cache."""

import contextlib
import os
import subprocess
import sys

import gpu_tools
import pytest
from refugia.sweeps.execution import devices, runtime
from sweep_tools import started

HOLD_A_DEVICE = """
from refugia.sweeps.execution.devices import own_device
print(own_device("gpu").number, flush=True)
input()
"""


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 16),
        ({"proc/self/cgroup": "0::/", "sys/fs/cgroup/cpu.max": "max 100000"}, 16),
        ({"proc/self/cgroup": "0::/", "sys/fs/cgroup/cpu.max": "250000 100000"}, 3),
        ({"proc/self/cgroup": "0::/", "sys/fs/cgroup/cpu.max": "6400000 100000"}, 16),
        (
            {
                "proc/self/cgroup": "0::/job/step",
                "sys/fs/cgroup/job/cpu.max": "400000 100000",
                "sys/fs/cgroup/job/step/cpu.max": "max 100000",
            },
            4,
        ),
        (
            {
                "proc/self/cgroup": "5:memory:/other\n3:cpu,cpuacct:/docker/abc",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "50000\n",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
            },
            1,
        ),
    ],
)
def test_cores_respect_affinity_and_control_groups(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert runtime.usable_cores(tmp_path) == cores


def test_each_local_worker_is_shown_one_of_the_allotted_gpus(monkeypatch):
    def shown():
        return [devices.worker_environment(slot, 2)["CUDA_VISIBLE_DEVICES"] for slot in range(2)]

    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    assert shown() == ["0", "1"]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,GPU-8f6a")
    assert shown() == ["5", "GPU-8f6a"]
    assert devices.worker_environment(0, 2)["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
    assert devices.worker_environment(0, 0)["JAX_PLATFORMS"] == "cpu"


def test_processes_take_a_device_each_and_a_killed_one_frees_its_own(tmp_path):
    environment = gpu_tools.environment(tmp_path, EMULATED_GPUS="2", TMPDIR=str(tmp_path))
    with contextlib.ExitStack() as stack:

        def start():
            command = [sys.executable, "-c", HOLD_A_DEVICE]
            options = {"env": environment, "stdin": subprocess.PIPE, "stderr": None}
            return stack.enter_context(started(command, **options))

        holders = {int(process.stdout.readline()): process for process in (start(), start())}
        assert holders.keys() == {0, 1}
        holders[1].kill()
        holders[1].wait()
        assert int(start().stdout.readline()) == 1


def test_the_cache_is_not_kept_where_others_can_write(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = runtime.private_folder("kernels")
    assert folder.parent.stat().st_mode & 0o777 == 0o700
    folder.parent.chmod(0o777)
    assert runtime.private_folder("kernels") is None


def test_jax_is_started_without_preallocating_or_a_plugins_traceback(tmp_path):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins/broken.py").write_text(
        "import os\ndef initialize():\n"
        "    raise OSError('preallocate is ' + os.environ['XLA_PYTHON_CLIENT_PREALLOCATE'])"
    )
    code = (
        "import os; from refugia.sweeps.execution.devices import own_device;"
        "cpu = own_device('cpu'); print('XLA_PYTHON_CLIENT_PREALLOCATE' in os.environ)\n"
        "try: cpu._replace(platform='gpu').in_jax\nexcept RuntimeError as error: print(error)"
    )
    unset = {"XLA_PYTHON_CLIENT_PREALLOCATE", "JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES"}
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert done.stderr == ""
    assert done.stdout.startswith("False\n")
    assert "preallocate is false" in done.stdout


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"EMULATED_GPUS": "0"}, "CUDA_ERROR_NO_DEVICE). Drivers before 580"),
        ({"CUDA_VISIBLE_DEVICES": "-1"}, "CUDA_VISIBLE_DEVICES=-1 hides it"),
        ({"JAX_PLATFORMS": "cpu"}, "JAX_PLATFORMS=cpu leaves it out"),
    ],
)
def test_a_gpu_that_cannot_be_used_is_explained(tmp_path, settings, reason):
    code = "from refugia.sweeps.execution.devices import probe; print(probe())"
    environment = gpu_tools.environment(tmp_path, **settings)
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.startswith("(0, ")
    assert reason in printed
