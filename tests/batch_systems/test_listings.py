"""Each batch system's answers, in the forms and with the states that its manual gives."""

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
        "Eqw Ehqw EhRqw dr dt dRr dRt ds dS dT dRs dRS dRT",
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
    "htcondor": ("htcondor", "", "81 {} mrm0a1b2c undefined", "1", "2 6 7", "3 4 5"),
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
        ("htcondor", "81 5 a Failed to execute worker.sh", "Failed to execute worker.sh"),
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
        ("htcondor", "Submitting job(s).\n1 job(s) submitted to cluster 81."),
        ("oar", "[ADMISSION RULE] Set default walltime to 7200.\nOAR_JOB_ID=81"),
    ],
)
def test_the_id_is_found_among_a_sites_remarks(kind, receipt, tmp_path, monkeypatch):
    command = SYSTEMS[kind].submit_command.split()[0]
    stand_in(tmp_path, monkeypatch, **{command: f"echo '300 hours are left\n{receipt}'"})
    (tmp_path / "job").touch()
    assert Queue(kind, TAG, tmp_path).submit(tmp_path / "job") == "81"


def test_lsfs_complaint_of_an_empty_queue_is_an_empty_listing(tmp_path, monkeypatch):
    stand_in(tmp_path, monkeypatch, bjobs="echo No unfinished job found >&2; exit 255")
    assert Queue("lsf", TAG, tmp_path).jobs() == []
