# Shared by the package's scripts. dpkg sets DPKG_ROOT, which is empty unless it installs into another folder.
settings=$DPKG_ROOT/etc/vmgate/.env

# Prints the last value that the settings give a name, with no comment, quotation marks or spaces.
setting() {
  tr '\r' '\n' < "$settings" | LC_ALL=C sed -En "s/^[^#=A-Za-z_]*(export +)?$1[[:space:]]*=[[:space:]]*//p" | tail -n 1 |
    LC_ALL=C sed -E "/^['\"]/!s/#.*//; s/^(''|\"\").*//; s/['\"[:space:]]//g"
}

# Asterisk's own answer covers a configuration that is kept in another folder.
is_adopted() {
  grep -Rqs '^[[:space:]]*#\(try\)\?include.*vmgate-dialplan\.conf' --include='*.conf' "$DPKG_ROOT/etc/asterisk" ||
    timeout 10 asterisk -rx 'dialplan show vmgate-login' 2>/dev/null | grep -q 'Stasis('
}

has_systemd() { [ -d "$DPKG_ROOT/run/systemd/system" ]; }

stop_units() { ! has_systemd || deb-systemd-invoke stop "$@" || true; }
