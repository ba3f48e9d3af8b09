"""Each batch system's answers, in the forms and with the states that its manual gives."""

import subprocess

import pytest

from mrm_dist.batch_systems.job_queue import Queue
from mrm_dist.batch_systems.systems import SYSTEMS, Job
from tests.coordinator.batch.conftest import stand_in

TAG = "mrm0a1b2c"
# By form: the system, the heading, a job's line, and the states that wait, run and are over.
FORMS = {
    "slurm": ("slurm", "", "81,{},mrm0a1b2c,None", "PD CF RH RQ", "R S ST", "CG CA F TO NF PR"),
    "openpbs": (
        "pbs",
        "\nhead:\n"
        "                                                            Req'd  Req'd   Elap\n"
        "Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time\n"
        "--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----\n",
        "81.a-long-serv* ada      overnig* mrm0a1b2c     --    1   4    8gb 02:00 {}   -- ",
        "Q H T W",
        "R S U",
        "E F X",
    ),
    "sge": (
        "sge",
        "job-ID  prior   name       user         state submit/start at     queue          slots\n"
        "--------------------------------------------------------------------------------------\n",
        "     81 0.55500 mrm0a1b2c  ada          {:5} 03/02/2026 09:15:00                     1",
        "qw Rq hqw hRwq",
        "r hr t Rr Rt s ts S tS T tT Rs Rts RS RtS RT RtT",
        "dr dt dRr dRt ds dS dT dRs dRS dRT",
    ),
    "lsf, dispatched": (
        "lsf",
        "JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME\n",
        "81      ada     {:5} normal     login1      4*node7     mrm0a1b2c  Mar  2 09:15",
        "WAIT",
        "RUN USUSP SSUSP UNKWN",
        "DONE EXIT ZOMBI",
    ),
    "lsf, pending": (
        "lsf",
        "JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME\n",
        "81      ada     {:5} normal     login1                  mrm0a1b2c  Mar 12 09:15",
        "PEND PSUSP",
        "",
        "",
    ),
    "oar, format 1": (
        "oar",
        "Job id     Name           User           Submission Date     S Queue\n"
        "---------- -------------- -------------- ------------------- - ----------\n",
        "81         mrm0a1b2c      ada            2026-03-02 09:15:00 {} default   ",
        "W H",
        "L R S",
        "E F T",
    ),
    "oar, format 2": (
        "oar",
        "Job id    S User     Duration   System message\n"
        "--------- - -------- ---------- ------------------------------------------------\n",
        "81        {} ada         0:01:18 R=4,W=2:0:0,J=B,N=mrm0a1b2c,P=dikes (Karma=0.010)",
        "W H",
        "L R S",
        "E F T",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_documented_state_is_read(form):
    kind, heading, line, *codes = FORMS[form]
    assert SYSTEMS[kind].read_listing(heading) == []
    for state, listed in zip(("queued", "running", "over"), codes, strict=True):
        for code in listed.split():
            jobs = SYSTEMS[kind].read_listing(f"{heading}{line.format(code)}\n")
            assert jobs == [Job("81", state, TAG)], code


@pytest.mark.parametrize(
    ("kind", "line", "reason"),
    [
        ("slurm", "81,PD,a,ReqNodeNotAvail, Reserved", "ReqNodeNotAvail, Reserved"),
        ("htcondor", "81 0 5 a Failed to execute worker.sh", "Failed to execute worker.sh"),
        (
            "oar",
            "81   W ada   0:00:00 No enough matching resources",
            "No enough matching resources",
        ),
    ],
)
def test_the_reason_for_a_wait_is_kept_whole(kind, line, reason):
    assert [job.reason for job in SYSTEMS[kind].read_listing(line)] == [reason]


@pytest.mark.parametrize(
    ("kind", "receipt"),
    [
        ("slurm", "81"),
        ("pbs", "81.head.example.org"),
        ("sge", "81"),
        ("lsf", "Job <81> is submitted to default queue <normal>."),
        ("oar", "[ADMISSION RULE] Set default walltime to 7200.\nOAR_JOB_ID=81"),
    ],
)
def test_the_id_is_found_among_a_sites_remarks(kind, receipt, tmp_path, monkeypatch):
    command = SYSTEMS[kind].submit_command.split()[0]
    stand_in(tmp_path, monkeypatch, **{command: f"echo '300 hours are left\n{receipt}'"})
    (tmp_path / "job").touch()
    assert Queue(kind, TAG, tmp_path).submit(tmp_path / "job") == ["81"]


@pytest.mark.parametrize(
    ("kind", "receipt", "listing", "variables", "ids"),
    [
        (
            "slurm",
            "81",
            "81_1,R,mrm0a1b2c,None\n81_2,PD,mrm0a1b2c,None",
            "SLURM_JOB_ID=82 SLURM_ARRAY_JOB_ID=81 SLURM_ARRAY_TASK_ID=1",
            ["81_1", "81_2"],
        ),
        (
            "pbs",
            "81[].head",
            "81[].head       ada      long     mrm0a1b2c     --    1   4    8gb 02:00 B   --\n"
            "81[1].head      ada      long     mrm0a1b2c   4417    1   4    8gb 02:00 R 00:01\n"
            "81[2].head      ada      long     mrm0a1b2c     --    1   4    8gb 02:00 Q   --",
            "PBS_JOBID='81[1].head'",
            ["81[1]", "81[2]"],
        ),
        (
            "sge",
            "81.1-2:1",
            " 81 0.5 mrm0a1b2c  ada   r     03/02/2026 09:15:00 all.q@node7      4 1\n"
            " 81 0.0 mrm0a1b2c  ada   qw    03/02/2026 09:15:00                  4 2",
            "JOB_ID=81 SGE_TASK_ID=1",
            ["81.1", "81.2"],
        ),
        (
            "lsf",
            "Job <81> is submitted to default queue <normal>.",
            "81  ada  RUN   normal  login1  4*node7  mrm0a1b2c[1]  Mar  2 09:15\n"
            "81  ada  PEND  normal  login1           mrm0a1b2c[2]  Mar  2 09:15",
            "LSB_JOBID=81 LSB_JOBINDEX=1",
            ["81[1]", "81[2]"],
        ),
        (
            "htcondor",
            "Submitting job(s)..\n2 job(s) submitted to cluster 81.",
            "81 0 2 mrm0a1b2c undefined\n81 1 1 mrm0a1b2c undefined",
            "set -- 81.0",
            ["81.0", "81.1"],
        ),
        (
            "oar",
            "OAR_JOB_ID=81\nOAR_JOB_ID=82\nOAR_ARRAY_ID=81",
            "81  mrm0a1b2c  ada  2026-03-02 09:15:00 R default\n"
            "82  mrm0a1b2c  ada  2026-03-02 09:15:00 W default",
            "OAR_JOB_ID=81",
            ["81", "82"],
        ),
    ],
)
def test_an_arrays_job_has_one_id_in_the_receipt_the_listing_and_its_own_script(
    kind, receipt, listing, variables, ids
):
    system = SYSTEMS[kind]
    assert system.read_receipt(receipt, 2) == ids
    assert system.read_listing(listing) == [Job(ids[0], "running", TAG), Job(ids[1], "queued", TAG)]
    own = subprocess.check_output(["bash", "-c", f'{variables}; echo "{system.own_id}"'], text=True)
    assert own == f"{ids[0]}\n"


@pytest.mark.parametrize(
    ("kind", "line", "states"),
    [
        ("sge", "81 0.5 a ada {} 03/02/2026 09:15:00  1", {"Eqw": "stuck", "EhRqw": "stuck"}),
        ("htcondor", "81 0 {} a undefined", {"5": "stuck", "3": "over", "7": "running"}),
    ],
)
def test_a_job_that_will_never_start_is_told_from_one_that_has_ended(kind, line, states):
    found = {code: SYSTEMS[kind].read_listing(line.format(code))[0].state for code in states}
    assert found == states


def test_lsfs_complaint_of_an_empty_queue_is_an_empty_listing(tmp_path, monkeypatch):
    stand_in(tmp_path, monkeypatch, bjobs="echo No unfinished job found >&2; exit 255")
    assert Queue("lsf", TAG, tmp_path).jobs() == []
