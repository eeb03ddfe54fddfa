#!/usr/bin/env bash
# One fit on Slurm. Activate the environment that holds cutorch, then pass the settings of `cutorch train`:
#
#   sbatch --gpus-per-node=1 slurm/train.sbatch experiment=competing_risks
#   sbatch --nodes=2 --ntasks-per-node=4 --gpus-per-node=4 slurm/train.sbatch data.path=cohort.csv horizons=[5]
#
#SBATCH --job-name=cutorch
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --mem=16G
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# One task for each device. With one task, training takes a GPU if the job has one.
hardware=()
if ((SLURM_JOB_NUM_NODES * SLURM_NTASKS_PER_NODE > 1)); then
  hardware=(trainer=ddp "trainer.devices=$SLURM_NTASKS_PER_NODE" "trainer.num_nodes=$SLURM_JOB_NUM_NODES")
fi

# A requeued job keeps its id, and so finds its training checkpoints again.
srun --kill-on-bad-exit --cpus-per-task="$SLURM_CPUS_PER_TASK" \
  cutorch train "${hardware[@]}" "output_dir=outputs/$SLURM_JOB_ID" "$@"
