#!/usr/bin/env bash
# Becomes systemd, as PID 1 of new namespaces, on a throwaway copy of this host's root.
# The host's files are the read-only lower layer of an overlay, and only the units named here exist.
# Usage, under unshare: boot.sh EMPTY_FOLDER
set -euo pipefail
[[ $$ == 1 ]] || { echo "boot.sh must be PID 1 of namespaces of its own" >&2; exit 1; }

mount -t tmpfs scratch "$1"
cd "$1"
mkdir upper work root
mount -t overlay root -o "lowerdir=/,upperdir=$PWD/upper,workdir=$PWD/work" root
cd root

mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
for folder in run dev; do mount -t tmpfs -o mode=755 tmpfs $folder; done
mount -t tmpfs tmpfs tmp
cp -a /dev/{null,zero,full,random,urandom,tty} dev
mkdir dev/pts dev/shm
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx
pivot_root . mnt
umount --lazy /mnt
mount --make-rshared /
ip link set lo up

# Start from a host that has no local units or evenkeel of its own, and lets packages start services.
rm -rf /etc/systemd/system /etc/evenkeel /var/lib/evenkeel{,-policy} /var/log/journal /usr/sbin/policy-rc.d
# Indexing every man page would take most of the time.
rm -f /var/lib/man-db/auto-update
mkdir /etc/systemd/system /run/units
systemd-id128 new >/etc/machine-id
printf '[Journal]\nAudit=\nReadKMsg=no\n' >/etc/systemd/journald.conf

cd /run/units
for target in default sysinit basic; do
  printf '[Unit]\nDefaultDependencies=no\nWants=systemd-journald.service\n' >$target.target
done
cp /lib/systemd/system/{systemd-journald.socket,systemd-journald-dev-log.socket,{bird,frr,openbgpd}.service} .
sed 's/ systemd-journald-audit.socket//' /lib/systemd/system/systemd-journald.service >systemd-journald.service
ln -s /usr/lib/systemd/system/evenkeel.service .

exec env -i container=evenkeel-test SYSTEMD_UNIT_PATH=/etc/systemd/system:/run/units \
  setpriv --bounding-set=-sys_time,-sys_module,-sys_rawio,-audit_control,-audit_read /lib/systemd/systemd
