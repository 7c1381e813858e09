# The standalone gateway: docker build --target standalone --tag postern .
# The Fargate ingress has its own, in ingress/.
FROM node:24 AS build
WORKDIR /src
COPY . .
RUN npm ci && npm prune --omit=dev  --ignore-scripts

FROM node:24-slim AS standalone
WORKDIR /app
COPY --from=build /src/package.json ./
COPY --from=build /src/node_modules node_modules
COPY --from=build /src/dist dist
RUN install -d -o node /var/lib/postern
USER node
VOLUME /var/lib/postern
ENTRYPOINT ["node", "/app/dist/bin/postern.js", "--config", "/etc/postern/postern.yaml", "--data-dir", "/var/lib/postern"]
CMD ["start"]
