#!/usr/bin/env bash
# A grid as a Slurm job array. Run it on a login node, in a folder that the nodes share.
# Arguments go to `tsjax sweep` and override:
#
#   launch/slurm.sh --partition gpu --sbatch account=lab
#   launch/slurm.sh --gpus 0 --wait                     # a cluster without GPUs
#   launch/slurm.sh --gpus 0 --wait --executor local    # no cluster
set -euo pipefail
exec tsjax sweep --data demo --model tqnet,dlinear --horizon 24,48 --lr 1e-3,3e-3 --seed 1,2,3 \
    --out runs/slurm --slurm --gpus 1 --time 1:00:00 --jobs 2 "$@"
