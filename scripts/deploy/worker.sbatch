#!/bin/sh
# A Paceline worker as a Slurm job. Flags after the script's name go to the worker.
#
#   sbatch --array=1-50 --cpus-per-task=16 --time=4:00:00 worker.sbatch \
#       --scheduler https://HOST:8443 --token-file ~/worker.token --allow-commands
#
# It leaves after PACELINE_IDLE_EXIT seconds without work (default: 120). It asks Slurm for the time limit,
# and hands back what it holds ahead of that. PACELINE_WORKER_PROGRAM names the program (default: worker).

#SBATCH --job-name=paceline
#SBATCH --nodes=1
#SBATCH --ntasks=1

: "${PACELINE_NAME:=${SLURMD_NODENAME}-${SLURM_JOB_ID}}"
: "${PACELINE_SLOTS:=${SLURM_CPUS_PER_TASK:-$SLURM_CPUS_ON_NODE}}"
: "${PACELINE_IDLE_EXIT:=120}"
# The default cache is in the home folder, which on a cluster is slow and shared.
# Another user of the node may have taken this one's name first.
cache=${TMPDIR:-/tmp}/paceline-$(id -u)
# shellcheck disable=SC3067,SC2015 # Every sh in use has -O, and any failure calls for another folder.
(umask 077 && mkdir -p "$cache") && [ -O "$cache" ] && [ ! -L "$cache" ] || cache=$(mktemp -d)
: "${PACELINE_CACHE_DIR:=$cache}"
export PACELINE_NAME PACELINE_SLOTS PACELINE_IDLE_EXIT PACELINE_CACHE_DIR

exec "${PACELINE_WORKER_PROGRAM:-worker}" "$@"
