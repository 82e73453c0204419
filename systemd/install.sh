#!/bin/sh
# Installs, upgrades or removes the ivwatch service on 64-bit Raspberry Pi OS or Debian.
set -eu
umask 022

usage() {
    cat <<END
Usage: sudo $0 [--from SOURCE] [--operator USER] [--root DIR]
       sudo $0 --uninstall [--purge] [--root DIR]

  --from SOURCE    a wheel or a folder; by default this checkout
  --operator USER  who may acknowledge alarms without sudo; by default whoever ran sudo
  --root DIR       work below DIR, and leave the running system alone
  --uninstall      remove the program and the service; keep settings and history
  --purge          with --uninstall: remove those too

The system's Python is used, unless the variable PYTHON names another.
END
}

fail() {
    echo "install.sh: $2" >&2
    exit "$1"
}

here=$(cd "$(dirname "$0")" && pwd)
source=$(dirname "$here") operator=${SUDO_USER:-} root='' uninstall=false purge=false
python=${PYTHON:-/usr/bin/python3}
[ -n "${PYTHON:-}" ] || "$python" -c 'import ensurepip' 2>/dev/null || python=python3
while [ $# -gt 0 ]; do
    case $1 in
    --from | --operator | --root)
        [ -n "${2:-}" ] || fail 2 "$1 needs a value"
        case $1 in
        --from) source=$(realpath -e -- "$2") || fail 2 "--from: there is no $2" ;;
        --operator) operator=$2 ;;
        --root) root=$(realpath -m -- "$2") && root=${root%/} ;;
        esac
        shift
        ;;
    --uninstall) uninstall=true ;;
    --purge) purge=true ;;
    -h | --help) usage && exit ;;
    *) usage >&2 && fail 2 "unknown argument $1" ;;
    esac
    shift
done

program=$root/opt/ivwatch
settings=$root/etc/ivwatch
state=$root/var/lib/ivwatch
unit=$root/etc/systemd/system/ivwatch.service
command=$root/usr/local/bin/ivwatch

is_root() { [ "$(id -u)" = 0 ]; }
is_live() { [ -z "$root" ] && [ -d /run/systemd/system ]; }

remove() {
    if is_live && [ -e "$unit" ]; then systemctl disable --now --quiet ivwatch; fi
    rm -rf "$program"
    rm -f "$unit" "$command" "$root/etc/systemd/system/multi-user.target.wants/ivwatch.service"
    if is_live; then systemctl daemon-reload; fi
    if $purge; then
        rm -rf "$settings" "$state" "$unit.d"
        echo "Removed ivwatch with its settings and history. The user ivwatch stays."
    else
        echo "Removed ivwatch. Its settings stay in $settings, and its history in $state."
    fi
}

check_machine() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail 1 "ivwatch needs Python 3.11 or later, as in Raspberry Pi OS Bookworm"
    # Not uname: the 32-bit Raspberry Pi OS runs on a 64-bit kernel.
    "$python" -c 'import sys; sys.exit(sys.maxsize < 2**32)' ||
        fail 1 "ivwatch needs a 64-bit system: onnxruntime has no build for this one"
    "$python" -c 'import ensurepip' 2>/dev/null || fail 1 "first run: apt install python3-venv"
    case $("$python" -c 'import sys; print(sys.base_prefix)') in
    /home/* | /root/*) [ -n "$root" ] || fail 1 "the service cannot use a Python in a home folder: apt install python3-venv" ;;
    esac
    [ -z "$operator" ] || id -- "$operator" >/dev/null 2>&1 || fail 2 "--operator: there is no user $operator"
}

# A virtual environment cannot be moved, so each release gets a new one. Until the link is switched to it,
# a failure leaves the installed release as it was.
build_release() {
    mkdir -p "$program"
    release=$(mktemp -d "$program/release-XXXXXX")
    trap 'rm -rf "$release"' EXIT
    trap 'exit 1' HUP INT TERM
    chmod 755 "$release"
    "$python" -m venv "$release"
    echo "Installing from $source; on a Raspberry Pi this takes some minutes."
    "$release/bin/pip" install --quiet --disable-pip-version-check --prefer-binary "${source}[report,xlsx]" ||
        fail 1 "pip failed; nothing was changed"
}

check_site_file() {
    "$release/bin/ivwatch" check --config "$settings/site.toml" >/dev/null ||
        fail 1 "mend $settings/site.toml first; nothing was changed, and a running service runs on"
}

create_account() {
    mkdir -p "$root/etc" "$state"
    {
        echo 'g dialout -'
        echo 'u ivwatch - "ivwatch agent" /var/lib/ivwatch'
        [ -z "$operator" ] || [ "$operator" = root ] || echo "m $operator ivwatch"
    } | SYSTEMD_LOG_LEVEL=warning systemd-sysusers --root="${root:-/}" -
    if is_root; then chown -R "$(awk -F: '$1 == "ivwatch" {print $3 ":" $4}' "$root/etc/passwd")" "$state"; fi
    chmod 2775 "$state"
}

switch_release() {
    mkdir -p "$(dirname "$unit")" "$(dirname "$command")"
    install -m 644 "$here/ivwatch.service" "$unit"
    ln -sfn "$(basename "$release")" "$program/next"
    trap - EXIT
    mv -T "$program/next" "$program/current"
    ln -sfn ../../../opt/ivwatch/current/bin/ivwatch "$command"
    if is_live; then
        systemctl daemon-reload
        systemctl try-restart ivwatch || fail 1 "the service did not start again: see journalctl -u ivwatch"
    fi
    for old in "$program"/release-*; do
        [ "$old" = "$release" ] || rm -rf "$old"
    done
}

if $purge && ! $uninstall; then fail 2 "--purge goes with --uninstall"; fi
[ -n "$root" ] || is_root || fail 2 "run this with sudo"
if $uninstall; then
    remove
    exit
fi

check_machine
build_release
if [ -e "$settings/site.toml" ]; then
    check_site_file
    next="Settings and history are kept. If the service is not running: sudo systemctl enable --now ivwatch"
else
    mkdir -p "$settings"
    "$release/bin/ivwatch" init --output "$settings/site.toml" >/dev/null 2>&1 </dev/null ||
        fail 1 "ivwatch init could not write $settings/site.toml"
    next="Next:
  sudoedit $settings/site.toml       # your modules, arrays, devices and broker
  sudo ivwatch check && sudo ivwatch probe
  sudo systemctl enable --now ivwatch"
fi
create_account
switch_release
echo "Installed $("$command" --version). $next"
[ -z "$operator" ] || echo "From the next login, $operator can acknowledge and shelve alarms without sudo."
