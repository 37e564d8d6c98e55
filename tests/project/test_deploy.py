"""No container engine runs here, so the files are validated, and their commands run on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import pytest
import xarray as xr
import yaml

import cubesar
from tests.scenes.points import draw
from tests.support.helpers import assert_same_result, cli, python, run
from tests.support.servers import LOOPBACK

DEPLOY, BIN = Path(__file__).parents[2] / "deploy", Path(sys.executable).parent
CRDS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"


def manifests(name):
    return list(yaml.safe_load_all((DEPLOY / name).read_text()))


def strict(schema):
    """Kubernetes drops keys that a schema does not name, so a typing error must fail here."""
    if isinstance(schema, dict):
        schema = {key: strict(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
        if schema.get("format") == "int-or-string":
            schema["type"] = ["integer", "string"]
    return schema


def validate(manifest):
    file = distribution("dask-kubernetes").locate_file(f"{CRDS}/{manifest['kind'].lower()}.yaml")
    definition = yaml.load(file.read_text(), yaml.CSafeLoader)["spec"]
    (version,) = definition["versions"]
    assert manifest["apiVersion"] == f"{definition['group']}/{version['name']}"
    schema = strict(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    jsonschema.Draft4Validator(schema).validate(manifest["spec"])


def test_manifests_match_the_operators_schemas():
    cluster, autoscaler, job = manifests("kubernetes/cluster.yaml") + manifests(
        "kubernetes/job.yaml"
    )
    for manifest in (cluster, autoscaler, job):
        validate(manifest)
    assert autoscaler["spec"]["cluster"] == cluster["metadata"]["name"]
    for manifest, spec in ((cluster, cluster["spec"]), (job, job["spec"]["cluster"]["spec"])):
        service = spec["scheduler"]["service"]
        assert service["selector"]["dask.org/cluster-name"] == manifest["metadata"]["name"]
        assert service["type"] == "ClusterIP"
    # So the job's commands, which are run below, stand for the cluster's too.
    for part in ("scheduler", "worker"):
        assert cluster["spec"][part]["spec"] == job["spec"]["cluster"]["spec"][part]["spec"]
    job["spec"]["job"]["spec"]["containers"][0]["argz"] = []
    with pytest.raises(jsonschema.ValidationError, match="argz"):
        validate(job)


def test_the_image_is_not_roots_and_copies_what_exists():
    lines = [line.split() for line in (DEPLOY / "Dockerfile").read_text().splitlines() if line]
    assert [line[1] for line in lines if line[0] == "USER"] == ["1000"]
    copied = [name for line in lines if line[0] == "COPY" for name in line[1:-1]]
    assert "cubesar" in copied
    assert all((DEPLOY.parent / name).exists() for name in copied)


@pytest.fixture(scope="module")
def village():
    stack = draw("paper", extent=900, dates=slice(30))[0]
    return stack, run(stack)


def run_on_loopback(scheduler, worker, job, folder):
    with socket.create_server((LOOPBACK, 0)) as free:
        port = free.getsockname()[1]
    address = f"tcp://{LOOPBACK}:{port}"
    words = {
        "tcp://scheduler:8786": address,
        "$(DASK_SCHEDULER_ADDRESS)": address,
        "/data": str(folder),
    }
    # Of a flag that is given twice, the last counts.
    local = ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0"]

    def filled(command, name=""):
        for old, new in (words | {"$(DASK_WORKER_NAME)": name}).items():
            command = [word.replace(old, new) for word in command]
        return command

    with contextlib.ExitStack() as stack:
        for command in (
            [*scheduler, "--port", str(port)],
            filled(worker, "a"),
            filled(worker, "b"),
        ):
            process = subprocess.Popen(
                [BIN / command[0], *command[1:], *local],
                cwd=folder,
                env=os.environ | {"DASK_SCHEDULER_ADDRESS": address},
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(process)
            stack.callback(process.terminate)
        assert job[0] == "cubesar"
        done = cli(*filled(job)[1:])
    assert done.returncode == 0, done.stderr


def test_the_commands_of_the_compose_file(village, tmp_path):
    services = manifests("compose.yaml")[0]["services"]
    assert all(port.startswith(LOOPBACK) for x in services.values() for port in x.get("ports", []))
    cubesar.save(village[0], tmp_path / "stack.zarr")
    run_on_loopback(*(services[x]["command"] for x in ("scheduler", "worker", "job")), tmp_path)
    assert_same_result(xr.open_zarr(tmp_path / "result.zarr").compute(), village[1])


def test_the_commands_of_the_kubernetes_job(village, tmp_path, s3):
    spec = manifests("kubernetes/job.yaml")[0]["spec"]
    pods = spec["cluster"]["spec"]["scheduler"], spec["cluster"]["spec"]["worker"], spec["job"]
    cubesar.save(village[0], "s3://bucket/stack.zarr")
    run_on_loopback(*(pod["spec"]["containers"][0]["args"] for pod in pods), tmp_path)
    assert_same_result(xr.open_zarr("s3://bucket/result.zarr").compute(), village[1])


def test_the_slurm_example_over_tls_with_a_stand_in_for_sbatch(village, tmp_path):
    scripts = {
        "sbatch": 'cp "$1" job.sh; setsid bash job.sh > job.log 2>&1 & echo "Submitted job $!"',
        "scancel": 'kill -- "-$1"',
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    site = {
        "scheduler-options": {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"},
        "worker-extra-args": ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0"],
        "shared-temp-directory": str(tmp_path),
    }
    (tmp_path / "jobqueue.yaml").write_text(yaml.dump({"jobqueue": {"slurm": site}}))
    cubesar.save(village[0], tmp_path / "s.zarr")
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "DASK_CONFIG": str(tmp_path)}
    command = DEPLOY / "slurm.py", "s.zarr", "r.zarr", "--jobs", 1, "--cores", 1
    done = python(*command, cwd=tmp_path, env=os.environ | environment, timeout=300)
    assert done.returncode == 0, done.stderr
    assert f"tls://{LOOPBACK}" in (tmp_path / "job.sh").read_text()
    assert_same_result(xr.open_zarr(tmp_path / "r.zarr").compute(), village[1])
