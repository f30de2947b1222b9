/** The flags of etcd 3.4 to 3.6 that are no setting of ours: each is ignored or refused, with a reason. */

export interface EtcdFlag {
  readonly reason: string;
  /** If present, any other value is refused. These ask for what we do anyway. */
  readonly accepted?: RegExp;
}

/** Those that are settings too. An ETCD_ variable sets no other, as ETCD_USER may be a client's. */
export const SHARED_FLAGS: readonly string[] = `name data-dir snapshot-count heartbeat-interval
  election-timeout listen-peer-urls listen-client-urls listen-metrics-urls advertise-client-urls
  initial-advertise-peer-urls initial-cluster initial-cluster-state initial-cluster-token
  quota-backend-bytes max-txn-ops max-request-bytes auto-compaction-mode auto-compaction-retention
  cert-file key-file trusted-ca-file client-cert-auth peer-cert-file peer-key-file
  peer-trusted-ca-file peer-client-cert-auth peer-cert-allowed-cn auth-token-ttl log-level
  force-new-cluster cipher-suites tls-min-version tls-max-version`.split(/\s+/);

const NEVER = /^$/;
const OFF = /^(false|f|0|no|off)$/i;

/** A name after `~` is also taken with `experimental-` before it, which etcd 3.6 dropped. */
const GROUPS: readonly (readonly [names: string, reason: string, accepted?: RegExp])[] = [
  [
    `max-snapshots max-wals ~snapshot-catchup-entries`,
    'the log is trimmed as the peers execute it; see --max-log-bytes',
  ],
  [
    `backend-batch-interval backend-batch-limit ~backend-bbolt-freelist-type ~memory-mlock
     ~compaction-batch-limit ~compaction-sleep-interval ~txn-mode-write-with-shared-buffer
     ~bootstrap-defrag-threshold-megabytes ~stop-grpc-service-on-defrag`,
    "it tunes etcd's storage engine",
  ],
  [
    'initial-election-tick-advance pre-vote raft-read-timeout raft-write-timeout',
    'it tunes Raft; elections here always begin with a pre-vote',
  ],
  [
    `~initial-corrupt-check ~corrupt-check-time ~compact-hash-check-enabled ~compact-hash-check-time`,
    'a peer always verifies its data as it starts, and compares it with the others as it runs',
  ],
  [
    '~enable-lease-checkpoint ~enable-lease-checkpoint-persist',
    "a lease's age always outlasts restarts and elections",
  ],
  ['~watch-progress-notify-interval', 'watches that ask are told of progress every 5 s'],
  [
    `grpc-keepalive-min-time grpc-keepalive-interval grpc-keepalive-timeout max-concurrent-streams
     socket-reuse-port socket-reuse-address`,
    'the client port has fixed limits and keep-alives; see --max-connections',
  ],
  ['enable-grpc-gateway', 'the JSON API is always served'],
  ['strict-reconfig-check', 'a change of members that would lose the quorum is always refused'],
  ['~max-learners', 'any of the 16 members may be a learner'],
  ['auth-token bcrypt-cost', 'tokens are valid at every peer, and passwords are hashed by scrypt'],
  ['metrics enable-pprof', '/metrics always has every metric, and there is no Go profiler'],
  [
    `logger log-outputs log-output log-format log-package-levels debug enable-log-rotation
     log-rotation-config-json ~warning-apply-duration ~warning-unary-request-duration`,
    'the log goes to standard error, as JSON; see --log-level',
  ],
  [
    `~enable-distributed-tracing ~distributed-tracing-address ~distributed-tracing-service-name
     ~distributed-tracing-instance-id ~distributed-tracing-sampling-rate`,
    'no traces are exported',
  ],
  ['feature-gates ~downgrade-check-time', "it concerns etcd's own releases"],
  ['unsafe-no-fsync', 'every write is synced, unless --durability is memory'],
  [
    '~peer-skip-client-san-verification',
    "a dialling peer's address is never matched to its certificate",
  ],
  [
    `v2-deprecation proxy-failure-wait proxy-refresh-interval proxy-dial-timeout proxy-write-timeout
     proxy-read-timeout discovery-fallback discovery-proxy discovery-srv-name self-signed-cert-validity`,
    'it belongs to a feature of etcd that is not offered',
  ],

  ['wal-dir', 'the log is kept in --data-dir; mount the other disk there', NEVER],
  [
    'discovery discovery-srv discovery-token discovery-endpoints',
    'there is no discovery; list the members in --initial-cluster',
    NEVER,
  ],
  ['enable-v2 experimental-enable-v2v3', "etcd's v2 API is not served", OFF],
  ['proxy', 'a peer cannot run as a v2 proxy', OFF],
  [
    'listen-client-http-urls',
    'every client address serves every protocol; add these to --listen-client-urls',
    NEVER,
  ],
  ['auto-tls peer-auto-tls', 'a peer makes no certificates; give it certificate files', OFF],
  [
    'client-crl-file peer-crl-file',
    'revocation lists are not read, so a revoked certificate would be admitted; replace the authority',
    NEVER,
  ],
  [
    'client-cert-allowed-hostname peer-cert-allowed-hostname',
    'certificates are not admitted by host name; use --peer-cert-allowed-cn, or users and roles',
    NEVER,
  ],
  [
    'client-cert-file client-key-file peer-client-cert-file peer-client-key-file',
    'a peer dials with the certificate that it listens with; issue one for both uses',
    NEVER,
  ],
  ['cors host-whitelist', 'there is no list of origins or hosts to set; use TLS', /^\*$/],
];

export const ETCD_FLAGS: ReadonlyMap<string, EtcdFlag> = new Map(
  GROUPS.flatMap(([names, reason, accepted]) =>
    names
      .split(/\s+/)
      .flatMap((name) =>
        name[0] === '~' ? [name.slice(1), `experimental-${name.slice(1)}`] : name,
      )
      .map((name) => [name, { reason, accepted }] as const),
  ),
);
