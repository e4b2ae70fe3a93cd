#!/bin/sh
# Saves FRR's configuration, but only if evenkeel's lists and route-maps are all that would change.
# Anything else that differs is somebody's unfinished work, or belongs to a daemon that is down.
# Usage: frr-save.sh [SAVED_CONFIGURATION]
set -eu
file=${1:-/etc/frr/frr.conf}

# Drops what `show running-config` and the saved file do not share by nature.
content() {
  sed -E '/^( *!|end|Building configuration\.\.\.|Current configuration:|frr version .*|)$/d'
}

without_ours() {
  sed -E '/^route-map evenkeel-/,/^exit$/d
    /^(ip|ipv6) prefix-list evenkeel-/d
    /^bgp (large-)?community-list [a-z]+ evenkeel-/d'
}

shown=$(vtysh -c 'show running-config')
running=$(printf '%s\n' "$shown" | content)
saved=$(content <"$file")
[ "$running" != "$saved" ] || exit 0

if [ "$(printf '%s\n' "$running" | without_ours)" != "$(printf '%s\n' "$saved" | without_ours)" ]; then
  echo "FRR differs from $file in more than the policy; undo that, or run 'write memory' yourself" >&2
  exit 1
fi

# FRR loads long lists so slowly that watchfrr would cut the next start off halfway.
entries=$(printf '%s\n' "$running" | grep -c ' prefix-list evenkeel-.* permit ') || true
daemons=$(dirname "$file")/daemons
if [ "$entries" -gt 2000 ] && ! grep -Eq '^watchfrr_options=.*(-T|--restart-timeout)' "$daemons"; then
  echo "$entries list entries take long to load; set watchfrr_options=\"-T 300\" in $daemons and reload FRR" >&2
  exit 1
fi

vtysh -c 'write memory'
if [ "$(content <"$file")" != "$running" ]; then
  echo "'write memory' did not leave the running configuration in $file" >&2
  exit 1
fi
