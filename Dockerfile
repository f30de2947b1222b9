# docs/guides/containers.md says how to run it.
FROM node:24-bookworm-slim AS build
WORKDIR /build
COPY package.json package-lock.json ./
# The native modules come compiled, so none needs its script.
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:24-bookworm-slim
# It lies where an installed package would, so that a machine in /app can import it.
WORKDIR /app
COPY --from=build /build/package.json /build/LICENSE node_modules/quorate/
COPY --from=build /build/node_modules node_modules/quorate/node_modules
COPY --from=build /build/dist node_modules/quorate/dist
RUN chmod +x node_modules/quorate/dist/runtime/cli/main.js \
  && ln -s /app/node_modules/quorate/dist/runtime/cli/main.js /usr/local/bin/quorate \
  && install -d -o 1000 -g 1000 -m 700 /var/lib/quorate
# As a number, Kubernetes can tell that it is not root.
USER 1000:1000
VOLUME /var/lib/quorate
EXPOSE 2379 2380
# The probes have a port of their own, so that the check works whatever TLS the client port has.
ENV QUORATE_LISTEN_METRICS_URLS=http://127.0.0.1:2381
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:2381/readyz').then(({ ok }) => process.exit(ok ? 0 : 1), () => process.exit(1))"]
# With no shell between, signals reach the peer, and a leader hands over before it stops.
ENTRYPOINT ["quorate"]
CMD ["serve", "--peers=127.0.0.1:2378", "--data-dir=/var/lib/quorate/data"]
