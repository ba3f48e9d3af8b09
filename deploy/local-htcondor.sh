#!/usr/bin/env bash
# Run a command, by default a shell, beside a private HTCondor that ends when the command does.
#
#   sudo apt-get install condor       # Debian 13 or later; conda-forge's package has no daemons
#   deploy/local-htcondor.sh /tmp/condor .venv/bin/mrm run study.toml
#
# It listens on loopback, and takes jobs only from you. The folder, which must be new, gets its
# state and its logs. The one host declares 16 CPUs and 64 GB whatever the machine has.
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() { echo "$0: $*" >&2; exit 1; }

configure() {
    local key release
    release=$(dirname "$(dirname "$(realpath "$(command -v condor_master)")")")
    for key in LOG SPOOL EXECUTE LOCK RUN; do
        mkdir "$folder/${key,,}"
        echo "$key = $folder/${key,,}"
    done
    cat <<EOF
RELEASE_DIR = $release
LIBEXEC = $release/libexec/condor
LOCAL_DIR = $folder
REQUIRE_LOCAL_CONFIG_FILE = false
DAEMON_LIST = MASTER, COLLECTOR, NEGOTIATOR, SCHEDD, STARTD
NETWORK_INTERFACE = 127.0.0.1
BIND_ALL_INTERFACES = false
ENABLE_IPV6 = false
USE_SHARED_PORT = false
CONDOR_HOST = 127.0.0.1
COLLECTOR_HOST = 127.0.0.1:0
WANT_UDP_COMMAND_SOCKET = false
CONDOR_DEVELOPERS = NONE
CONDOR_DEVELOPERS_COLLECTOR = NONE
MAIL = /bin/true
SEC_DEFAULT_AUTHENTICATION = REQUIRED
SEC_DEFAULT_AUTHENTICATION_METHODS = FS
NUM_CPUS = 16
MEMORY = 64000
BENCHMARKS_JOBLIST =
STARTD_DETECT_GPUS =
use feature : PartitionableSlot
NEGOTIATOR_INTERVAL = 2
NEGOTIATOR_CYCLE_DELAY = 1
NEGOTIATOR_MIN_INTERVAL = 1
SCHEDD_MIN_INTERVAL = 1
UPDATE_INTERVAL = 2
EOF
    for key in READ WRITE DAEMON ADMINISTRATOR NEGOTIATOR; do
        echo "ALLOW_$key = $(id -un)@*, condor@*"
    done
}

is_ready() { condor_q >/dev/null 2>&1 && [ -n "$(condor_status -af Name 2>/dev/null)" ]; }

stop() {
    kill -QUIT "$master" # It ends its daemons, and they end their jobs.
    wait "$master" || true
}

(($#)) || fail "usage: FOLDER [COMMAND...]"
[ "$(id -u)" != 0 ] || fail "HTCondor takes no jobs from root; run this as an ordinary user"
command -v condor_master >/dev/null || fail "condor_master is missing; install condor"
folder=$(realpath -m "$1")
[[ $folder =~ ^[[:alnum:]/._-]+$ ]] || fail "HTCondor cannot use $folder; choose a plainer path"
mkdir "$folder"
export CONDOR_CONFIG=$folder/condor_config
configure >"$CONDOR_CONFIG"
setsid condor_master -f </dev/null >"$folder/master.out" 2>&1 &
master=$!
trap stop EXIT
until is_ready; do
    ((SECONDS < 90)) || fail "HTCondor did not start; see the logs in $folder"
    sleep 0.5
done
(($# > 1)) || set -- "$1" "${SHELL:-bash}"
"${@:2}"
