FROM node:22-slim
WORKDIR /opt/vmgate
COPY . .
RUN npm ci && npm prune --omit=dev --ignore-scripts && ln -s /opt/vmgate/dist/cli/vmgate.cjs /usr/local/bin/vmgate
USER node
RUN mkdir -p /home/node/.cache
CMD ["vmgate", "serve"]
