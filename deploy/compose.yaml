# Three peers on one host, with TLS on both ports. docs/guides/containers.md has the steps.
name: quorate

x-peer: &peer
  build: ..
  restart: unless-stopped
  # A leader hands over first, and a peer gives itself 10 s.
  stop_grace_period: 15s
  # The peer sizes its caches by this.
  mem_limit: 1g
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  secrets: [ca.pem, server.pem, server.key, peer-ca.pem, peer.pem, peer.key]
  command:
    - serve
    - --initial-cluster=quorate-0=https://quorate-0:2380,quorate-1=https://quorate-1:2380,quorate-2=https://quorate-2:2380
    - --listen-peer-urls=https://0.0.0.0:2380
    - --listen-client-urls=https://0.0.0.0:2379
    - --data-dir=/var/lib/quorate/data
    # A peer that has lost its volume rebuilds itself from the others.
    - --replace
    - --cert-file=/run/secrets/server.pem
    - --key-file=/run/secrets/server.key
    - --trusted-ca-file=/run/secrets/ca.pem
    - --client-cert-auth
    - --peer-cert-file=/run/secrets/peer.pem
    - --peer-key-file=/run/secrets/peer.key
    - --peer-trusted-ca-file=/run/secrets/peer-ca.pem

# For `docker compose exec quorate-0 quorate status` and the like.
x-commands: &commands
  QUORATE_ENDPOINTS: quorate-0:2379,quorate-1:2379,quorate-2:2379
  QUORATE_CACERT: /run/secrets/ca.pem
  QUORATE_CERT: /run/secrets/server.pem
  QUORATE_KEY: /run/secrets/server.key

services:
  quorate-0:
    <<: *peer
    environment: { <<: *commands, QUORATE_NAME: quorate-0 }
    ports: ["127.0.0.1:2379:2379"]
    volumes: ["quorate-0:/var/lib/quorate"]
  quorate-1:
    <<: *peer
    environment: { <<: *commands, QUORATE_NAME: quorate-1 }
    ports: ["127.0.0.1:2381:2379"]
    volumes: ["quorate-1:/var/lib/quorate"]
  quorate-2:
    <<: *peer
    environment: { <<: *commands, QUORATE_NAME: quorate-2 }
    ports: ["127.0.0.1:2383:2379"]
    volumes: ["quorate-2:/var/lib/quorate"]

volumes:
  quorate-0:
  quorate-1:
  quorate-2:

secrets:
  ca.pem: { file: certificates/peers/ca.pem }
  server.pem: { file: certificates/peers/server.pem }
  server.key: { file: certificates/peers/server.key }
  peer-ca.pem: { file: certificates/peers/peer-ca.pem }
  peer.pem: { file: certificates/peers/peer.pem }
  peer.key: { file: certificates/peers/peer.key }
