#!/bin/sh
# What docker-compose.yml needs of the redis image: given a .conf file, it runs the server as the user redis.
set -eu
case $1 in
  *.conf) chown -R redis . && exec setpriv --reuid redis --regid redis --clear-groups redis-server "$@" ;;
  *) exec "$@" ;;
esac
