# Three nodes on one machine. docs/deployment.md says how to start them.

name: synod

x-node: &node
  build:
    context: ..
    dockerfile: deploy/Containerfile
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  configs:
    - source: hosts
      target: /etc/synod/hosts.toml
  secrets:
    - source: key
      target: /etc/synod/cluster.key
  healthcheck:
    test: ["CMD", "synod", "servers"]
    interval: 10s

services:
  alice:
    <<: *node
    command: ["node", "alice", "--headless"]
    environment: ["SYNOD_NODE=alice"]
    ports: ["127.0.0.1:7180:7180"]
    volumes: ["alice:/var/lib/synod"]
  bob:
    <<: *node
    command: ["node", "bob", "--headless"]
    environment: ["SYNOD_NODE=bob"]
    ports: ["127.0.0.1:7280:7180"]
    volumes: ["bob:/var/lib/synod"]
  carol:
    <<: *node
    command: ["node", "carol", "--headless"]
    environment: ["SYNOD_NODE=carol"]
    ports: ["127.0.0.1:7380:7180"]
    volumes: ["carol:/var/lib/synod"]

configs:
  hosts:
    file: hosts.toml

secrets:
  key:
    file: secret/cluster.key

volumes:
  alice:
  bob:
  carol:
