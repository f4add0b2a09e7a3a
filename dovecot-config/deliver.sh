#!/bin/sh
# Standalone's mailcmd: drops the mail that Asterisk has made of a message into its user's Maildir.
set -eu
umask 077
homes='{{MAIL_DIR}}'
incoming=$(mktemp "$homes/.incoming-XXXXXXXX")
trap 'rm -f "$incoming"' EXIT
cat > "$incoming"

# Only the To header: the caller has a say in the Subject. vmgate's address is the last one there.
id=$(awk '/^\r?$/ { exit } /^[^ \t]/ { to = /^To:/ } to' "$incoming" | grep -oE '<[0-9a-f-]{36}@' | tail -n 1 | tr -d '<@')
[ -n "$id" ] || exit 0

maildir="$homes/$id/Maildir"
mkdir -p "$maildir/new" "$maildir/cur" "$maildir/tmp"
chown --reference="$homes" "$incoming" "$homes/$id" "$maildir" "$maildir/new" "$maildir/cur" "$maildir/tmp"
mv "$incoming" "$maildir/new/$(date +%s).${incoming##*-}.vmgate"
