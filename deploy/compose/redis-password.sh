#!/bin/sh
# Prints compose's Redis password: REDIS_PASSWORD, or else what the given file holds.
# Like the broker, it leaves out what editors add: a byte order mark, UTF-16's zeros, padding and one pair of quotes.
set -eu
export LC_ALL=C
if [ -n "${REDIS_PASSWORD:-}" ]; then
  printf %s "$REDIS_PASSWORD"
else
  tr -d '\000\r\n' <"$1" | sed -E \
    -e "s/^($(printf '\357\273\277|\377\376|\376\377'))?[[:space:]]*(REDIS_PASSWORD=)?//" \
    -e 's/[[:space:]]*$//' \
    -e "s/^\"(.*)\"\$|^'(.*)'\$/\1\2/"
fi
