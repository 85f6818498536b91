#!/bin/sh
# Run a command beside a single-node SLURM of its own, as root: cluster.sh COMMAND [ARGUMENTS]
#
# All of it lives in new namespaces. Their only network is loopback, their /etc/slurm and /run are empty folders that
# hide the machine's own, and every process in them ends when the command does.
set -eu

if [ "${1:-}" != --inside ]; then
    [ "$(id -u)" = 0 ] || { echo "Starting a SLURM needs root." >&2 && exit 1; }
    exec unshare --net --mount --uts --pid --fork --kill-child --mount-proc sh "$0" --inside "$@"
fi
[ $$ = 1 ] || { echo "--inside is for this script's own use." >&2 && exit 1; }
shift
for name in $(env | sed -n 's/^\(\(SLURM\|SBATCH\|SRUN\|SQUEUE\)_[A-Za-z0-9_]*\)=.*/\1/p'); do unset "$name"; done

hostname localhost
ip link set lo up
# Without an IPv4 address beside 127.0.0.1, getaddrinfo may refuse to resolve any.
ip address add 127.0.0.2/8 dev lo
mount -t tmpfs -o mode=755 none /etc/slurm
mount -t tmpfs -o mode=755 none /run
mkdir /run/munge /run/slurm

cat >/etc/slurm/slurm.conf <<CONF
ClusterName=longshape
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
StateSaveLocation=/run/slurm/state
SlurmdSpoolDir=/run/slurm/spool
SlurmctldLogFile=/run/slurm/slurmctld.log
SlurmdLogFile=/run/slurm/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MessageTimeout=60
KillWait=5
MinJobAge=86400
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=32000
PartitionName=main Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF
echo CgroupPlugin=cgroup/v1 >/etc/slurm/cgroup.conf # unused; v2 would ask systemd for a scope

mungekey --create --keyfile /run/munge/key
munged --key-file /run/munge/key --log-file /run/munge/log --seed-file /run/munge/seed --force
slurmctld
slurmd -N localhost

waited=0
until [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ]; do
    waited=$((waited + 1))
    [ $waited -le 120 ] || { tail -n 30 /run/slurm/*.log >&2 && exit 1; }
    sleep 1
done

LONGSHAPE_TEST_SLURM=1 "$@" || { status=$? && tail -n 30 /run/slurm/*.log >&2 && exit $status; }
