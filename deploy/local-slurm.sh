#!/usr/bin/env bash
# A private Slurm on this machine's loopback, for trying a study and for the tests.
#
#   sudo apt-get install slurm-wlm munge
#   sudo deploy/local-slurm.sh start /tmp/slurm     # optional third argument: a number of nodes
#   export SLURM_CONF=/tmp/slurm/slurm.conf
#   sudo deploy/local-slurm.sh stop /tmp/slurm
#
# It has its own munge key and socket, and touches nothing outside its folder. Each node declares
# 16 CPUs and 64 GB whatever the machine has, and nothing enforces either.
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() { echo "$0: $*" >&2; exit 1; }

# Try a command for up to 30 seconds.
await() {
    local deadline=$((SECONDS + 30))
    until "$@"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.1
    done
}

free_ports() {
    python3 -c '
import socket, sys
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(int(sys.argv[1]))]
print(*(each.getsockname()[1] for each in sockets))' "$1"
}

configure() {
    local ports node
    read -ra ports < <(free_ports $((nodes + 1)))
    cat <<EOF
ClusterName=local
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=${ports[0]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
SlurmUser=root
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool-%n
SlurmctldPidFile=$folder/state/slurmctld.pid
SlurmdPidFile=$folder/state/slurmd-%n.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd-%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
ReturnToService=2
KillWait=5
EOF
    for ((node = 1; node <= nodes; node++)); do
        echo "NodeName=node$node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1" \
            "Port=${ports[node]} CPUs=16 RealMemory=64000"
    done
    echo "PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP"
}

# daemon NAME COMMAND...
daemon() {
    setsid "${@:2}" </dev/null >"$folder/$1.out" 2>&1 &
    echo $! >"$folder/$1.pid"
}

# A pid file may be older than the last boot, so the process must also name this folder.
is_ours() { grep -qsaF "$folder/" "/proc/$1/cmdline"; }
is_gone() { ! is_ours "$1"; }
all_idle() { [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]; }
no_jobs() { [ -z "$(squeue --noheader 2>/dev/null)" ]; }
is_running() { [ -f "$folder/$1.pid" ] && is_ours "$(<"$folder/$1.pid")"; }

start() {
    local node program
    for program in munged slurmctld slurmd python3; do
        command -v $program >/dev/null || fail "$program is missing; install slurm-wlm and munge"
    done
    ! is_running slurmctld || fail "a Slurm is already running in $folder"
    mkdir -p "$folder/state"
    (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
    configure >"$SLURM_CONF"
    daemon munged munged --foreground --force --key-file="$folder/munge.key" \
        --socket="$folder/munge.socket" --pid-file="$folder/state/munged.pid" \
        --seed-file="$folder/state/munged.seed"
    await test -S "$folder/munge.socket" || { stop; fail "see $folder/munged.out"; }
    daemon slurmctld slurmctld -D -c -f "$SLURM_CONF"
    for ((node = 1; node <= nodes; node++)); do
        daemon "slurmd-node$node" slurmd -D -N "node$node" -f "$SLURM_CONF"
    done
    await all_idle || { stop; fail "Slurm did not start; see the logs in $folder"; }
    echo "export SLURM_CONF=$SLURM_CONF"
}

stop() {
    local file pid
    if is_running slurmctld; then
        scancel --partition=main || true
        await no_jobs || true
    fi
    for file in "$folder"/{slurmd-*,slurmctld,munged}.pid; do
        [ -f "$file" ] || continue
        pid=$(<"$file")
        if is_ours "$pid"; then
            kill "$pid"
            await is_gone "$pid" || kill -KILL "$pid"
        fi
        rm "$file"
    done
}

[[ $# -ge 2 && $1 =~ ^(start|stop)$ ]] || fail "usage: start FOLDER [NODES], or stop FOLDER"
[ "$(id -u)" = 0 ] || fail "Slurm's daemons must run as root"
folder=$(realpath -m "$2")
nodes=${3:-1}
[[ $folder =~ ^[[:alnum:]/._-]+$ ]] || fail "Slurm cannot use $folder; choose a plainer path"
[[ $nodes =~ ^[1-9]$ ]] || fail "NODES must be from 1 to 9"
export SLURM_CONF=$folder/slurm.conf
"$1"
