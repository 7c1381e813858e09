# yaml-language-server: $schema=./postern.schema.json
# `npm start` runs this file, and `npx cdk deploy` deploys it. docs/configuration.md lists every key.

listeners:
  # Here it listens on loopback only. Deployed, it takes mail from inside its VPC.
  local: { port: 2525, allow: [127.0.0.0/8, 10.0.0.0/16] }

destinations:
  mailbox: { type: mailbox }

routes:
  - name: everything
    deliver: mailbox

log: { format: pretty }
http: { port: 8025 }
