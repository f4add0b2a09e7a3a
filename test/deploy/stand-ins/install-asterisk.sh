# Lays the packages that are unpacked in /opt/asterisk out as Debian installs them, apart from their libraries.
set -eu
from=/opt/asterisk
libraries=$(echo $from/usr/lib/*-linux-gnu)
useradd --system --user-group --home-dir /var/lib/asterisk asterisk
for folder in /etc/asterisk /var/cache/asterisk /var/lib/asterisk /var/log/asterisk /var/spool/asterisk; do
  cp -a $from$folder $folder
  chown -R asterisk:asterisk $folder
  chmod -R o= $folder
done
mv $from/usr/share/asterisk /usr/share/
ln -s en_US_f_Allison /usr/share/asterisk/sounds/en
ln -s "$libraries/asterisk" "${libraries#$from}/"
printf '#!/bin/sh\nexec %s --library-path %s %s "$@"\n' "$libraries"/ld-linux* "$libraries" $from/usr/sbin/asterisk > /usr/sbin/asterisk
chmod +x /usr/sbin/asterisk
echo 'd /run/asterisk 0755 asterisk asterisk' > /etc/tmpfiles.d/asterisk.conf
cp $from/usr/lib/systemd/system/asterisk.service /etc/systemd/system/
systemctl enable asterisk
