#!/bin/sh
# Installs, upgrades and removes ivwatch in a scratch root, and uses it there as an operator would.
# It needs root, for the private mounts that put the scratch root's folders in their real places.
set -eu

here=$(cd "$(dirname "$0")" && pwd)
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"
state=$root/var/lib/ivwatch

expect() {
    what=$1
    shift
    "$@" || { echo "FAILED: $what" >&2 && exit 1; }
    echo "ok: $what"
}

# as USER:GROUP ARGUMENT...: run the installed command, with /etc/ivwatch and /var/lib/ivwatch in place.
as() {
    # shellcheck disable=SC2016
    unshare --mount sh -ec '
        root=$0 user=${1%:*} group=${1#*:}
        shift
        mount -t overlay overlay -o "lowerdir=$root/etc:/etc" /etc
        mount --bind "$root/var/lib" /var/lib
        cd /
        exec setpriv --reuid "$user" --regid "$user" --groups "$group" \
            env -i HOME=/nonexistent "$root/usr/local/bin/ivwatch" "$@"' "$root" "$@"
}
says() {
    words=$1
    shift
    "$@" 2>&1 | grep -i -- "$words" >/dev/null
}
fails() { ! "$@" >/dev/null 2>&1; }

"$here/install.sh" --root "$root" --operator nobody
service=$(awk -F: '$1 == "ivwatch" {print $3 ":" $4}' "$root/etc/passwd")
stranger=54321:54321 operator=54321:${service#*:}
expect "the operator is in the service's group" grep -q '^ivwatch:.*nobody' "$root/etc/group"
expect "the first site file is valid" as "$stranger" check

# A tracer that is not plugged in gives the service an alarm to store.
cat >"$root/etc/ivwatch/site.toml" <<END
site.name = "roof"
alarms = { raise_after = 1, raise_delay = 0 }
arrays.east = { module = "m", modules_per_string = 3, strings = 2, tracer = "tracer" }
devices.tracer = { driver = "opet", port = "$root/unplugged", unit = 1 }
[modules.m]
isc = 8.64
voc = 37.68
imp = 8.21
vmp = 30.51
isc_coefficient = 0.02
voc_coefficient = -0.36
cells = 60
bypass_diodes = 3
END
expect "the service's user can run it" says unplugged as "$service" run --once
expect "anyone can see the status with no flags" says roof as "$stranger" status
expect "anyone can list the alarms with no flags" says device_offline as "$stranger" alarms
expect "a stranger cannot acknowledge" fails as "$stranger" ack tracer
expect "an operator can acknowledge with no flags" as "$operator" ack tracer
expect "the service can still write its state" says unplugged as "$service" run --once

site=$root/etc/ivwatch/site.toml
cp "$site" "$root/good.toml"
echo 'mqtt = { username = "roof", password_file = "password" }' | cat - "$root/good.toml" >"$site"
(umask 077 && echo secret >"$root/etc/ivwatch/password")
expect "sudo check refuses a password that the service cannot read" says "cannot read" as 0:0 check
chgrp "${service#*:}" "$root/etc/ivwatch/password" && chmod 640 "$root/etc/ivwatch/password"
expect "and passes one that it can" as 0:0 check
cp "$root/good.toml" "$site"

mkdir "$root/var/lib/copy"
expect "root can back up" as 0:0 backup --output /var/lib/copy/roof.db
expect "and restore" as 0:0 restore /var/lib/copy/roof.db
expect "and the service can write what is restored" says unplugged as "$service" run --once
rm -r "$root/var/lib/copy"
chown 0:0 "$state"/* && chmod 644 "$state"/*
expect "the service takes over files that root has copied in" says unplugged as "$service" run --once
expect "and has no storage fault" fails says storage_fault as "$stranger" alarms

kept() { cat "$root/etc/ivwatch/site.toml" "$state/ivwatch.db" | cksum; }
before=$(kept) first=$(readlink "$root/opt/ivwatch/current")
expect "a broken source fails" fails "$here/install.sh" --root "$root" --from "$root/etc"
expect "and leaves the release in place" says acknowledged as "$stranger" log
echo 'stings = 2' >>"$site"
expect "an upgrade fails on a typo in the site file" fails "$here/install.sh" --root "$root"
expect "and leaves the release in place" test "$first" = "$(readlink "$root/opt/ivwatch/current")"
cp "$root/good.toml" "$site"
"$here/install.sh" --root "$root"
expect "an upgrade replaces the release" test ! -e "$root/opt/ivwatch/$first"
expect "and still shows the history" says acknowledged as "$stranger" log
"$here/install.sh" --root "$root" --uninstall
expect "uninstalling removes program and unit" test -z "$(find "$root/opt" "$root/usr" "$root/etc/systemd" ! -type d)"
expect "upgrading and uninstalling keep settings and state" test "$before" = "$(kept)"
"$here/install.sh" --root "$root" --uninstall --purge
expect "purging removes those too" test -z "$(find "$root" -name 'ivwatch*')"
