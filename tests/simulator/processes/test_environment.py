import pytest

from mrm_dist.simulator.processes.environment import environment_of_call

JOB = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "1", "SLURM_EXPORT_ENV": "NONE"}
STEP = {**JOB, "SLURM_STEP_ID": "0", "SLURM_CPU_BIND": "mask_cpu:0x1", "PMIX_RANK": "0"}


def test_a_call_of_several_tasks_has_its_own_shape_in_a_job(tmp_path):
    variables = environment_of_call(JOB, tasks=4, cores=2, private=tmp_path)
    assert (variables["SLURM_NTASKS"], variables["SRUN_CPUS_PER_TASK"]) == ("4", "2")
    assert (variables["OMP_NUM_THREADS"], variables["SLURM_EXPORT_ENV"]) == ("2", "ALL")


def test_its_ranks_overlap_the_workers_step_and_do_not_join_it(tmp_path):
    variables = environment_of_call(STEP, tasks=4, cores=2, private=tmp_path)
    assert variables["SLURM_OVERLAP"] == "1"
    assert variables.keys() & STEP.keys() == JOB.keys()


def test_outside_slurm_none_of_its_variables_is_set_and_the_users_own_win(tmp_path):
    binding = "OMPI_MCA_hwloc_base_binding_policy"
    variables = environment_of_call({binding: "core"}, tasks=4, cores=2, private=tmp_path)
    assert not any("SLURM" in name for name in variables)
    assert variables[binding] == "core"


@pytest.mark.parametrize(
    ("worker", "given", "left"),
    [
        (STEP, "cpu:8", None),
        (STEP, "cpu=8,gres/gpu=1", None),
        (JOB, "cpu=8", None),
        (JOB, "cpu=8,gres/gpu=1", "gres/gpu=1"),
    ],
)
def test_the_workers_cores_per_task_do_not_conflict_with_the_calls(tmp_path, worker, given, left):
    variables = environment_of_call({**worker, "SLURM_TRES_PER_TASK": given}, 4, 2, tmp_path)
    assert (variables.get("SLURM_TRES_PER_TASK"), variables["SLURM_CPUS_PER_TASK"]) == (left, "2")


def test_a_worker_that_srun_started_has_its_slot_from_slurm(tmp_path):
    worker = {**STEP, "SLURM_LOCALID": "3"}
    assert environment_of_call(worker, 1, 1, tmp_path)["MRM_SLOT"] == "3"
    assert environment_of_call(worker | {"MRM_SLOT": "0"}, 1, 1, tmp_path)["MRM_SLOT"] == "0"


@pytest.mark.parametrize("worker", [{}, STEP])
def test_the_workers_slot_and_gpus_reach_every_call(start, shell, python, monkeypatch, worker):
    own = {"MRM_SLOT": "3", "CUDA_VISIBLE_DEVICES": "6", "ROCR_VISIBLE_DEVICES": "7"}
    for name, value in (worker | own | {"MRM_SLOT": "0"}).items():
        monkeypatch.setenv(name, value)
    function = python(f"import os\ndef g(x): return int(''.join(map(os.getenv, {list(own)})))")
    for program in shell(f"echo ${'$'.join(own)}"), function:
        runner = start(program, variables={"MRM_SLOT": "3"})
        assert [runner.run({"x": 1.0}, "1").value for _ in range(2)] == [367, 367]
