# A mail catcher for development: docker compose up
# The console's sign-in link is in the log. Mail goes to localhost:2525, or from other services to postern:2525.
services:
  postern:
    build: { context: ., target: standalone }
    # Postern prints the link only to a terminal. Leave this out wherever others can read the log.
    tty: true
    restart: unless-stopped
    stop_grace_period: 30s
    # With no configuration file, the variables below change the first-run settings.
    entrypoint: [node, /app/dist/bin/postern.js, --data-dir, /var/lib/postern]
    command: [start]
    environment:
      POSTERN__LISTENERS__LOCAL__HOST: 0.0.0.0
      POSTERN__LISTENERS__LOCAL__ALLOW: "[127.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16]"
      POSTERN__HTTP__HOST: 0.0.0.0
    ports: ["127.0.0.1:2525:2525", "127.0.0.1:8025:8025"]
    volumes: ["mail:/var/lib/postern"]
volumes:
  mail:
