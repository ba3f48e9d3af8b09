from mrm_dist.simulator.environment import environment_of_call

JOB = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "1", "SLURM_EXPORT_ENV": "NONE"}
STEP = {**JOB, "SLURM_STEP_ID": "0", "SLURM_CPU_BIND": "mask_cpu:0x1", "PMIX_RANK": "0"}


def test_a_call_of_several_tasks_has_its_own_shape_in_a_job(tmp_path):
    variables = environment_of_call(JOB, tasks=4, cores=2, scratch=tmp_path)
    assert (variables["SLURM_NTASKS"], variables["SRUN_CPUS_PER_TASK"]) == ("4", "2")
    assert (variables["OMP_NUM_THREADS"], variables["SLURM_EXPORT_ENV"]) == ("2", "ALL")


def test_its_ranks_overlap_the_workers_step_and_do_not_join_it(tmp_path):
    variables = environment_of_call(STEP, tasks=4, cores=2, scratch=tmp_path)
    assert variables["SLURM_OVERLAP"] == "1"
    assert variables.keys() & STEP.keys() == JOB.keys()


def test_outside_slurm_none_of_its_variables_is_set_and_the_users_own_win(tmp_path):
    binding = "OMPI_MCA_hwloc_base_binding_policy"
    variables = environment_of_call({binding: "core"}, tasks=4, cores=2, scratch=tmp_path)
    assert not any("SLURM" in name for name in variables)
    assert variables[binding] == "core"
