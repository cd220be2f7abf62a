#!/bin/sh
# Writes a certificate authority, and one certificate for scheduler, workers and drivers, into tls/ beside this script
# or into the folder given. Whoever has key.pem can run any code on the cluster.
set -eu
folder="${1:-$(dirname "$0")/tls}"
umask 077
mkdir "$folder"
cd "$folder"
key="-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 825"
openssl req -x509 $key -subj "/CN=gridrisk authority" -keyout ca.key -out ca.pem \
    -addext keyUsage=critical,keyCertSign
openssl req -x509 $key -subj "/CN=gridrisk" -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key \
    -addext basicConstraints=critical,CA:FALSE
rm ca.key
