#!/usr/bin/env bash
# A throwaway Slurm cluster of two nodes on this machine, listening on loopback only.
#
#   eval "$(launch/local-slurm.sh start)"    # exports SLURM_CONF
#   launch/local-slurm.sh stop               # stops the cluster that SLURM_CONF names
#
# Needs root, and Debian's slurm-wlm, munge and iproute2. All state is in a temporary folder.
set -euo pipefail
PATH=$PATH:/usr/sbin
port=${LOCAL_SLURM_PORT:-16817} # and the two after it
daemons=(node1 node2 slurmctld munged)

fail() {
    echo "local-slurm: $*" >&2
    exit 1
}

# A daemon's pid, but only while that process is still one of this cluster's.
pid_of() {
    local pid
    pid=$(cat "$state/$1.started" 2>/dev/null) || return 1
    grep -qaF "$state/" "/proc/$pid/cmdline" 2>/dev/null && echo "$pid"
}

launch() {
    local name=$1
    shift
    setsid "$@" </dev/null >"$state/$name.log" 2>&1 &
    echo $! >"$state/$name.started"
}

# Retries a command for up to a minute.
eventually() {
    for _ in $(seq 300); do
        "$@" && return
        sleep 0.2
    done
    return 1
}

both_nodes_idle() { [ "$(sinfo -h -t idle -o %D 2>/dev/null)" = 2 ]; }
queue_empty() { [ -z "$(squeue -h 2>/dev/null)" ]; }
gone() { ! pid_of "$1" >/dev/null; }

configure() {
    cat >"$SLURM_CONF" <<CONF
ClusterName=tsjax-local
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=$port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
SlurmUser=root
StateSaveLocation=$state/controller
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/%n.pid
SlurmdSpoolDir=$state/%n
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
ReturnToService=2
NodeName=node1 NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 Port=$((port + 1)) CPUs=1
NodeName=node2 NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 Port=$((port + 2)) CPUs=1
PartitionName=main Nodes=node1,node2 Default=YES PriorityTier=1
PartitionName=urgent Nodes=node1,node2 PriorityTier=2
CONF
}

start() {
    [ "$(id -u)" = 0 ] || fail "slurmd needs root."
    for program in munged mungekey slurmctld slurmd sinfo ss; do
        command -v $program >/dev/null || fail "no $program: apt install slurm-wlm munge iproute2"
    done
    # Slurm binds to whatever the host's name resolves to.
    addresses=$(getent ahostsv4 "$(hostname)" | cut -d' ' -f1 | sort -u) || true
    [ "$addresses" = 127.0.0.1 ] ||
        fail "$(hostname) is not 127.0.0.1. Enter \`unshare --uts\` and run \`hostname localhost\`."
    [ -z "$(ss -Hltn "sport >= :$port and sport <= :$((port + 2))")" ] ||
        fail "ports $port to $((port + 2)) are in use. Set LOCAL_SLURM_PORT."

    # mktemp's mode 700 keeps other users from munge's socket, and so from submitting jobs.
    state=$(mktemp -d -t local-slurm.XXXXXX)
    export SLURM_CONF=$state/slurm.conf
    trap 'tail -n 5 "$state"/*.log >&2; stop' EXIT
    mkdir "$state"/{controller,node1,node2}
    configure
    mungekey --create --keyfile="$state/munge.key"
    # munged wants a socket that everyone can reach, unless it is told --force.
    launch munged munged --foreground --force --key-file="$state/munge.key" \
        --socket="$state/munge.socket" --pid-file="$state/munged.pid" --seed-file="$state/munge.seed"
    eventually test -S "$state/munge.socket" || fail "munged did not start."
    launch slurmctld slurmctld -D -f "$SLURM_CONF"
    launch node1 slurmd -D -N node1 -f "$SLURM_CONF"
    launch node2 slurmd -D -N node2 -f "$SLURM_CONF"
    eventually both_nodes_idle || fail "the nodes did not come up."
    for name in "${daemons[@]}"; do
        pid=$(pid_of "$name") || fail "$name has stopped."
        open=$(ss -Hltunp | awk -v own="pid=$pid," 'index($0, own) && $5 !~ /^127\.0\.0\.1:/')
        [ -z "$open" ] || fail "$name listens beyond loopback: $open"
    done
    trap - EXIT
    printf 'export SLURM_CONF=%q\n' "$SLURM_CONF"
}

stop() {
    grep -qsx ClusterName=tsjax-local "${SLURM_CONF:-}" ||
        fail "SLURM_CONF does not name a cluster that this script started."
    state=$(dirname "$SLURM_CONF")
    [[ $state = */local-slurm.?????? ]] || fail "$state is not this script's folder."
    if pid_of slurmctld >/dev/null; then
        squeue -h -o %F | sort -u | xargs -r scancel || true
        eventually queue_empty || echo "local-slurm: some jobs did not end." >&2
    fi
    for name in "${daemons[@]}"; do
        if pid=$(pid_of "$name"); then
            kill "$pid"
            eventually gone "$name" || kill -KILL "$pid"
        fi
    done
    rm -rf "$state"
}

case ${1:-} in
start | stop) "$1" ;;
*) fail "usage: $0 start|stop" ;;
esac
