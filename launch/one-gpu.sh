#!/usr/bin/env bash
# A grid on one GPU, or on the CPU if there is none. Arguments go to `tsjax sweep` and override.
# Run it again to resume.
set -euo pipefail
export CUDA_VISIBLE_DEVICES=${GPU:-0}
exec tsjax sweep --data demo --model tqnet --horizon 24,48 --lr 1e-3,3e-3 --seed 1,2,3 \
    --out runs/one-gpu "$@"
