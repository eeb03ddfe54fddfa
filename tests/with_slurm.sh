#!/usr/bin/env bash
# Usage, as root: with_slurm.sh FOLDER COMMAND...
# Runs COMMAND beside a one-node Slurm. Its own namespaces give it loopback alone, and end its daemons with it.
set -euo pipefail

if [[ $$ != 1 ]]; then
  exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" "$@"
fi
state=$1
shift
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # The resolver takes 127.0.0.1 alone for no network at all.
mkdir -p "$state/spool"

export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost CPUs=2 RealMemory=16000
PartitionName=test Nodes=localhost Default=YES State=UP
CONF

mungekey --create --keyfile "$state/munge.key"
munged --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
  --pid-file "$state/munge.pid" --log-file "$state/munge.log" --seed-file "$state/munge.seed"
slurmctld
slurmd
while ((SECONDS < 30)); do
  if [[ $(sinfo --noheader --format %t) == idle ]]; then
    "$@"
    exit
  fi
  sleep 0.5
done
cat "$state"/*.log >&2
exit 1
