#!/bin/sh
# Makes the test certificates again. They protect nothing.
set -e
cd "$(dirname "$0")"
openssl req -x509 -newkey rsa:2048 -nodes -days 36500 -subj '/CN=Postern test CA' -keyout ca.key -out ca.pem
issue() {
  openssl req -x509 -newkey rsa:2048 -nodes -days 36500 -CA ca.pem -CAkey ca.key -subj "/CN=$1" \
    -addext basicConstraints=CA:FALSE -addext "subjectAltName=$2" -keyout "$1.key" -out "$1.pem"
}
issue server DNS:localhost,DNS:mail.test,IP:127.0.0.1,IP:::1
issue renewed DNS:localhost,IP:127.0.0.1
issue alice email:alice@example.com
issue bob email:bob@example.org
openssl req -x509 -newkey rsa:2048 -nodes -days 36500 -subj /CN=stranger \
  -addext subjectAltName=email:alice@example.com -keyout stranger.key -out stranger.pem
openssl pkcs12 -export -in server.pem -inkey server.key -passout pass:pfx-password -out server.pfx
rm ca.key
