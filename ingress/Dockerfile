# The ingress for Fargate. Build it in dist/bundles/ingress, where `npm run build` puts this file beside the bundle.
# Nothing runs during the build, so any machine can make the arm64 image.
FROM node:24-alpine AS ingress
WORKDIR /app
COPY ingress.mjs ./
USER node
CMD ["node", "--max-semi-space-size=8", "ingress.mjs"]
