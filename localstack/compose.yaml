services:
  localstack:
    # The last open-source release.
    image: localstack/localstack:4.14
    ports: ["127.0.0.1:4566:4566"]
    environment:
      DISABLE_EVENTS: "1"
      LAMBDA_IGNORE_ARCHITECTURE: "1"
    # It runs each function in a container of its own.
    volumes: ["/var/run/docker.sock:/var/run/docker.sock"]
