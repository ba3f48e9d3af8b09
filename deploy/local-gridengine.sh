#!/usr/bin/env bash
# Run a command, by default a shell, beside a private Grid Engine that ends when the command does.
#
#   sudo apt-get install gridengine-master gridengine-exec gridengine-client iproute2
#   sudo deploy/local-gridengine.sh /tmp/sge .venv/bin/mrm run study.toml
#
# Grid Engine listens on every interface, so everything runs in a network namespace that has only
# loopback. The folder, which must be new, gets its state and its logs. The one host declares 16
# slots whatever the machine has, and has the parallel environment `smp`.
set -euo pipefail
PATH=$PATH:/usr/sbin
programs=/usr/lib/gridengine
shared=/usr/share/gridengine

fail() { echo "$0: $*" >&2; exit 1; }

# Try a command for up to 60 seconds.
await() {
    local deadline=$((SECONDS + 60))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || fail "Grid Engine did not start; see the logs in $SGE_ROOT"
        sleep 0.2
    done
}

# settings KEY VALUE ...: the standard input, with these keys changed
settings() {
    local edits=()
    while (($#)); do
        edits+=(-e "s|^$1\s.*|$1 $2|")
        shift 2
    done
    sed "${edits[@]}"
}

# load OPTION: give the standard input to qconf, which reads only files
load() {
    cat >"$SGE_ROOT/draft"
    qconf "$1" "$SGE_ROOT/draft"
}

install() {
    local common=$SGE_ROOT/$SGE_CELL/common
    mkdir -p "$common" "$SGE_ROOT"/{qmaster,execd,spool}
    ln -s /var/lib/gridengine/{bin,lib,util,utilbin} "$SGE_ROOT"
    echo localhost >"$common/act_qmaster"
    settings admin_user none spooling_params "$SGE_ROOT/spool" \
        qmaster_spool_dir "$SGE_ROOT/qmaster" <$shared/default-bootstrap >"$common/bootstrap"
    settings execd_spool_dir "$SGE_ROOT/execd" min_uid 0 min_gid 0 mailer /bin/true \
        login_shells none load_report_time 00:00:02 <$shared/default-configuration >"$SGE_ROOT/global"
    $programs/spoolinit berkeleydb libspoolb "$SGE_ROOT/spool" init
    $programs/spooldefaults configuration "$SGE_ROOT/global"
    $programs/spooldefaults complexes $shared/util/resources/centry
    $programs/spooldefaults usersets $shared/util/resources/usersets
    $programs/spooldefaults managers root
}

is_ready() { qstat -g c | awk '$1 == "main" && $5 == 16 { found = 1 } END { exit !found }'; }

start() {
    $programs/sge_qmaster
    await qconf -sh
    qconf -as localhost
    qconf -ssconf | settings schedule_interval 0:0:1 job_load_adjustments NONE | load -Msconf
    printf '%s\n' "pe_name smp" "slots 999" {user_lists,xuser_lists,{start,stop}_proc_args}" NONE" \
        'allocation_rule $pe_slots' "urgency_slots min" "job_is_first_task TRUE" \
        {control_slaves,accounting_summary}" FALSE" "qsort_args NONE" | load -Ap
    qconf -sq | settings qname main hostlist localhost slots 16 pe_list smp load_thresholds NONE |
        load -Aq
    $programs/sge_execd
    await is_ready
}

(($#)) || fail "usage: FOLDER [COMMAND...]"
[ "$(id -u)" = 0 ] || fail "only root can make a network namespace"
[ -x $programs/sge_qmaster ] && [ -x $programs/sge_execd ] ||
    fail "install gridengine-master, gridengine-exec and gridengine-client"
if [ "$1" != --inside ]; then # The kernel ends every process inside when the first one ends.
    exec unshare --net --uts --pid --kill-child --mount-proc "$0" --inside "$@"
fi
[ $$ = 1 ] || fail "--inside is for this script's own use"
shift
export SGE_ROOT SGE_CELL=default SGE_QMASTER_PORT=6444 SGE_EXECD_PORT=6445
SGE_ROOT=$(realpath -m "$1")
[[ $SGE_ROOT =~ ^[[:alnum:]/._-]+$ ]] || fail "Grid Engine cannot use $SGE_ROOT; choose a plainer path"
mkdir "$SGE_ROOT"
hostname localhost
ip link set dev lo up
exec 3>&2
trap 'tail "$SGE_ROOT/start.log" >&3' EXIT
{ install; start; } >"$SGE_ROOT/start.log" 2>&1
trap - EXIT
(($# > 1)) || set -- "$1" "${SHELL:-bash}"
"${@:2}"
