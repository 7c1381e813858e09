# yaml-language-server: $schema=./postern.schema.json
# `npm start` runs this file. docs/configuration.md lists every key.

listeners:
  local: { port: 2525, allow: [127.0.0.0/8] }

destinations:
  archive: { type: archive }

routes:
  - name: everything
    deliver: archive

log: { format: pretty }
http: { port: 8025 }
