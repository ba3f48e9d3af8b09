#!/usr/bin/env bash
# The coordinator and its workers in one job, for sites where a job may not submit others:
#
#   sbatch allocation.sbatch study.toml
#
# Each task is a worker. No call starts that the job's time could not finish, so if the study is
# not done by then, submit this again.
#SBATCH --job-name=mrm
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=12:00:00
# The other nodes go on if one fails:
#SBATCH --no-kill
# As many as simulator.cores in the study file:
#SBATCH --cpus-per-task=1

# Load your solver's modules here, and the environment that has mrm-dist.

exec mrm run "$1" --in-allocation
