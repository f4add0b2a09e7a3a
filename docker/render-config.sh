#!/bin/sh
# Fills in asterisk-config from the environment, and writes it to the folder given.
set -euf
umask 077
: "${ARI_PASSWORD:?}" "${DATABASE_PASSWORD:?}" "${PUBLIC_ADDRESS:?}" "${SIP_PHONES:?}"
: "${MODULE_DIR:=$(dirname "$(find /usr/lib -name app_voicemail.so)")}" "${DATA_DIR:=/usr/share/asterisk}"
: "${STATE_DIR:=/var/lib/asterisk}" "${SPOOL_DIR:=/var/spool/asterisk}" "${BIND_ADDRESS:=0.0.0.0}"
: "${SIP_PORT:=5060}" "${ARI_PORT:=8088}" "${DATABASE_HOST:=postgres}" "${DATABASE_PORT:=5432}"
export MODULE_DIR DATA_DIR STATE_DIR SPOOL_DIR BIND_ADDRESS SIP_PORT ARI_PORT DATABASE_HOST DATABASE_PORT
export CONFIG_DIR="$1" DATABASE_NAME=vmgate DATABASE_USER=vmgate_asterisk ARI_USERNAME=vmgate ARI_APPS=vmgate PHONES_FILE=phones.conf
export MAIL_COMMAND='/usr/sbin/sendmail -t'
export RTP_FIRST_PORT=10000 RTP_LAST_PORT=10199 BUSY_SOUNDS='please-try-call-later&vm-goodbye'
export UNAVAILABLE_SOUNDS="vmgate/unavailable&$BUSY_SOUNDS"

fail() { echo "$1" >&2; exit 1; }
[ "${#DATABASE_PASSWORD}" -le 63 ] || fail 'Asterisk reads only 63 characters of its database password'

mkdir -p "$SPOOL_DIR/recording" "$SPOOL_DIR/voicemail"
# The app's container reads messages for /visual as another user, and Debian closes these two folders to others.
chmod o+x "$SPOOL_DIR" "$SPOOL_DIR/voicemail"
find "$(dirname "$0")/../asterisk-config" -name '*.conf' ! -name loopback-phones.conf | while read -r template; do
  perl -pe 's/\{\{(\w+)\}\}/($ENV{$1} \/\/ die "$1 is not set\n") =~ s{;}{\\;}gr/ge' "$template" > "$1/${template##*/}"
done

IFS=,
for phone in $SIP_PHONES; do
  number=${phone%%:*} password=${phone#*:}
  case $number in '' | *[!0-9]*) fail 'SIP_PHONES must be NUMBER:PASSWORD pairs, joined by commas' ;; esac
  case $password in *[!A-Za-z0-9_-]*) fail "the SIP password of $number may hold only letters, digits, dashes and underscores" ;; esac
  [ "${#password}" -ge 12 ] && [ "$password" != "$phone" ] || fail "phone $number needs a SIP password of at least 12 characters"
  printf '[%s](phone)\nauth = %s\naors = %s\nrewrite_contact = yes\n' "$number" "$number" "$number"
  printf 'callerid = <%s>\nmailboxes = %s@default\n\n' "$number" "$number"
  printf '[%s]\ntype = aor\nmax_contacts = 3\nremove_existing = yes\n\n' "$number"
  printf '[%s]\ntype = auth\nusername = %s\npassword = %s\n\n' "$number" "$number" "$password"
done > "$1/phones.conf"
