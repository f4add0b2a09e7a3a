#!/bin/bash
# What docker-compose.yml needs of the postgres image: on an empty volume it makes the superuser and a database of the
# same name, and runs the init scripts. The socket is trusted, and other hosts need a password.
set -eu
if [ "$(id -u)" = 0 ]; then
  install -d -o postgres -g postgres -m 700 "$PGDATA"
  install -d -o postgres -g postgres /run/postgresql
  exec setpriv --reuid postgres --regid postgres --init-groups "$0" "$@"
fi
if [ ! -s "$PGDATA/PG_VERSION" ]; then
  user=${POSTGRES_USER:-postgres}
  initdb --username "$user" --pwfile <(echo "$POSTGRES_PASSWORD")
  echo 'host all all all scram-sha-256' >> "$PGDATA/pg_hba.conf"
  echo "listen_addresses = '*'" >> "$PGDATA/postgresql.conf"
  pg_ctl --options "-c listen_addresses=''" --wait start
  [ "$user" = postgres ] || createdb --username "$user" "$user"
  for script in /docker-entrypoint-initdb.d/*.sql; do
    psql --set ON_ERROR_STOP=1 --no-password --username "$user" --dbname "$user" --file "$script"
  done
  pg_ctl --mode fast --wait stop
fi
exec "$@"
