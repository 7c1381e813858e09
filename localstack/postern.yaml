# yaml-language-server: $schema=../postern.schema.json
# What `npm run localstack` deploys.

hostname: mail.example.com

listeners:
  local: { port: 2525, allow: [127.0.0.0/8] }

destinations:
  ses: { type: ses, fallbackFrom: postmaster@example.com }

routes:
  - name: everything
    deliver: ses
