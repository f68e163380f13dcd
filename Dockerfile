# Any image with Node 24, npm and a shell.
ARG BASE_IMAGE=node:24-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY crds crds
COPY clients clients
COPY operator operator
COPY gateway gateway
COPY cli cli
RUN npm run build

FROM ${BASE_IMAGE} AS dependencies
WORKDIR /app
COPY package.json package-lock.json ./
# The optional dependency is a Node of Weir's own, which the base image makes needless.
RUN npm ci --omit=dev --omit=optional --ignore-scripts --no-audit --no-fund

FROM ${BASE_IMAGE}
WORKDIR /app
COPY package.json ./
COPY crds/examples crds/examples
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/dist dist
ENV NODE_ENV=production WEIR_HOST=0.0.0.0 WEIR_DATA_DIR=/tmp/weir
# A number, so that Kubernetes can see that it is not root.
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["node", "/app/dist/cli/weir.js"]
CMD ["serve"]
