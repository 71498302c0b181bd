#!/usr/bin/env bash
# A grid whose lanes are sharded over all visible GPUs. Arguments go to `tsjax sweep` and override.
# CUDA_VISIBLE_DEVICES=0,1 chooses the GPUs. With none, two CPU devices stand in for them.
set -euo pipefail
export JAX_NUM_CPU_DEVICES=${JAX_NUM_CPU_DEVICES:-2}
exec tsjax sweep --data demo --model tqnet --horizon 24,48 --lr 1e-3,3e-3 --seed 1,2,3,4,5 \
    --out runs/several-gpus "$@"
