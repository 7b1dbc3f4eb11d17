#!/bin/sh
# Starts compose's Redis in the working folder, each time after repairing what a power cut may have left there.
# The first argument is a file that holds the password, unless REDIS_PASSWORD does; the others are the command.
set -eu
password=$(sh "$(dirname "$0")/redis-password.sh" "$1")
: "${password:?set REDIS_PASSWORD or REDIS_PASSWORD_FILE in .env, for example from openssl rand -hex 32}"
shift

maia-broker repair-aof .
exec "$@" --requirepass "$password"
