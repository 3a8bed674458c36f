#!/bin/sh
# Makes the tests' authority and its two certificates anew. The authority's key is not kept.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
cd "$scratch"
touch index
printf '%s\n' '[own]' database=index serial=serial new_certs_dir=. default_md=sha256 \
    copy_extensions=copy policy=any '[any]' commonName=supplied >settings

# issue FILE NAME EXTENSION SIGNER...
issue() {
    file=$1 name=$2 extension=$3
    shift 3
    openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj "/CN=$name" \
        -addext "$extension" -keyout "$file.key" -out request
    openssl ca -batch -notext -config settings -name own -rand_serial -keyfile authority.key \
        -startdate 20200101000000Z -enddate 21200101000000Z -in request -out "$file.pem" "$@"
}

issue authority "Test authority" basicConstraints=critical,CA:TRUE -selfsign
issue broker localhost subjectAltName=DNS:localhost -cert authority.pem
issue gateway dairy extendedKeyUsage=clientAuth -cert authority.pem
cp authority.pem broker.pem broker.key gateway.pem gateway.key "$here"
