FROM node:26-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
RUN node scripts/build.js && rm -r dist/bench && npm prune --omit=dev --ignore-scripts

# Compose's Redis, which has its append-only file repaired before every start.
FROM redis:7-bookworm AS redis
RUN apt-get update && apt-get install -y --no-install-recommends libatomic1 libstdc++6 && rm -r /var/lib/apt/lists/*
COPY --from=build /usr/local/bin/node /usr/local/bin/
COPY --from=build /app/package.json /app/deploy/compose/*.sh /app/
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
COPY --from=build /app/topics /app/topics
COPY --from=build /app/examples /app/examples
RUN ln -s /app/dist/cli/main.js /usr/local/bin/maia-broker

FROM node:26-bookworm-slim
ENV NODE_ENV=production HOST=0.0.0.0 PORT=8080 UV_THREADPOOL_SIZE=32
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY --from=build /app/topics topics
COPY --from=build /app/examples examples
RUN ln -s /app/dist/cli/main.js /usr/local/bin/maia-broker && install -d -o node -g node -m 700 /backups /app/data/marks
USER node
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=6s --start-period=15s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PORT}/readyz`).then((answer) => process.exit(answer.ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["maia-broker"]
CMD ["serve"]
