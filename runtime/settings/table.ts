/** Every setting of a peer. A row here makes its flag, variable, file key, help and check. */
import { MAX_PEERS } from '../../machines/paxos/membership.ts';
import { DEFAULT_SNAPSHOT_COUNT } from '../../machines/paxos/trim-policy.ts';
import { cipherSuites } from './cipher-suites.ts';
import { CLUSTER_ROWS } from './cluster.ts';
import { memberList, memberName } from './initial-cluster.ts';
import {
  addresses,
  advertisedAddress,
  bearerToken,
  boolean,
  bytes,
  integer,
  type Kind,
  listeningAddresses,
  listeningUrls,
  localAddress,
  mixedListeningAddresses,
  oneOf,
  orOff,
  path,
  reachableAddress,
  secret,
  text,
  timeIn,
  tlsVersion,
  webUrl,
} from './values.ts';

const MAX_METRICS_URLS = 8;

export interface Row<Value = unknown> {
  /** The flag without its dashes, which is also the key in the file. It is etcd's if etcd has one. */
  readonly name: string;
  readonly kind: Kind<Value>;
  /** As a person would write it. */
  readonly default?: string;
  readonly help: string;
}

export const TABLE = {
  id: {
    name: 'id',
    kind: integer(0, MAX_PEERS - 1),
    help: "this peer's place in --peers, counted from 0 (needed unless it is alone)",
  },
  peers: {
    name: 'peers',
    kind: addresses(MAX_PEERS),
    help: 'where the peers reach each other, in the same order on all of them (needed unless it joins)',
  },
  join: {
    name: 'join',
    kind: addresses(MAX_PEERS),
    help: 'join the running cluster that has a member taking clients at one of these addresses',
  },
  name: {
    name: 'name',
    kind: memberName,
    help: "this peer's name, in --initial-cluster and in lists of members",
  },
  initialCluster: {
    name: 'initial-cluster',
    kind: memberList,
    help: "in place of --id and --peers, every member's name and peer address, in any order",
  },
  initialClusterState: {
    name: 'initial-cluster-state',
    kind: oneOf('new', 'existing'),
    help: 'whether a peer with no data founds --initial-cluster, or takes a seat that "member add" made (default: new)',
  },
  replace: {
    name: 'replace',
    kind: boolean,
    help: "if this peer's state is lost or damaged, set it aside and rebuild it from the others",
  },
  forceNewCluster: {
    name: 'force-new-cluster',
    kind: boolean,
    help: "after a lost quorum, found a new cluster on this peer's data, with it alone in --peers",
  },
  dataDir: {
    name: 'data-dir',
    kind: path('DIR'),
    help: 'where this peer keeps its data (needed unless --durability is memory)',
  },
  durability: {
    name: 'durability',
    kind: oneOf('disk', 'memory'),
    default: 'disk',
    help: 'sync every write before acknowledging it, or keep nothing across a restart',
  },
  machine: {
    name: 'machine',
    kind: path('FILE'),
    help: 'the module of a state machine to replicate beside the keys, the same on every peer',
  },
  listenPeer: {
    name: 'listen-peer-urls',
    kind: listeningAddresses,
    help: 'where to listen for peers (default: its own address)',
  },
  listenClient: {
    name: 'listen-client-urls',
    kind: mixedListeningAddresses,
    help: 'where to listen for clients (default: its own address, one port up)',
  },
  listenMetrics: {
    name: 'listen-metrics-urls',
    kind: listeningUrls(MAX_METRICS_URLS),
    help: 'where else to serve /metrics and the probes, and nothing more',
  },
  advertisePeer: {
    name: 'initial-advertise-peer-urls',
    kind: reachableAddress,
    help: 'where the other peers reach this one (default: its own entry in --peers)',
  },
  advertiseClient: {
    name: 'advertise-client-urls',
    kind: advertisedAddress,
    help: 'where clients are told to reach this peer (default: where it listens for them)',
  },
  clusterToken: {
    name: 'initial-cluster-token',
    kind: text('TEXT'),
    default: 'quorate',
    help: 'tells this cluster from others that were founded on the same addresses',
  },
  insecure: {
    name: 'insecure',
    kind: boolean,
    help: 'allow listening beyond loopback with no TLS',
  },
  certFile: {
    name: 'cert-file',
    kind: path('FILE'),
    help: 'serve clients over TLS, with this certificate',
  },
  keyFile: {
    name: 'key-file',
    kind: path('FILE'),
    help: 'the private key of --cert-file',
  },
  trustedCaFile: {
    name: 'trusted-ca-file',
    kind: path('FILE'),
    help: 'admit only clients with a certificate from this authority',
  },
  clientCertAuth: {
    name: 'client-cert-auth',
    kind: boolean,
    help: "take the common name of a client's certificate as its user",
  },
  peerCertFile: {
    name: 'peer-cert-file',
    kind: path('FILE'),
    help: 'use mutual TLS between peers, with this certificate',
  },
  peerKeyFile: {
    name: 'peer-key-file',
    kind: path('FILE'),
    help: 'the private key of --peer-cert-file',
  },
  peerTrustedCaFile: {
    name: 'peer-trusted-ca-file',
    kind: path('FILE'),
    help: "the authority of the peers' certificates",
  },
  peerClientCertAuth: {
    name: 'peer-client-cert-auth',
    kind: boolean,
    help: 'require a certificate of every peer, as --peer-cert-file does anyway',
  },
  peerCertAllowedCn: {
    name: 'peer-cert-allowed-cn',
    kind: text('NAME,...'),
    help: 'admit only peers whose certificates have one of these common names',
  },
  cipherSuites: {
    name: 'cipher-suites',
    kind: cipherSuites,
    help: "the cipher suites to allow in TLS 1.2, by Go's names (default: those of Node.js)",
  },
  tlsMinVersion: {
    name: 'tls-min-version',
    kind: tlsVersion,
    help: 'the oldest version of TLS to allow (default: TLS1.2)',
  },
  tlsMaxVersion: {
    name: 'tls-max-version',
    kind: tlsVersion,
    help: 'the newest version of TLS to allow (default: TLS1.3)',
  },
  authTokenTtlSeconds: {
    name: 'auth-token-ttl',
    kind: timeIn('s', 1, 86_400),
    help: "how long a login's token lasts after its last use (default: 300)",
  },
  cacert: {
    name: 'cacert',
    kind: path('FILE'),
    help: "for --join and --replace, the authority of the members' client ports (default: --trusted-ca-file)",
  },
  cert: {
    name: 'cert',
    kind: path('FILE'),
    help: 'for --join and --replace, the client certificate to show (default: --cert-file)',
  },
  key: {
    name: 'key',
    kind: path('FILE'),
    help: 'the private key of --cert',
  },
  user: {
    name: 'user',
    kind: { ...secret, placeholder: 'NAME[:PASSWORD]' },
    help: 'for --join and --replace, a user with the root role',
  },
  password: {
    name: 'password',
    kind: secret,
    help: 'the password of --user, best given as QUORATE_PASSWORD',
  },
  commitIntervalMs: {
    name: 'heartbeat-interval',
    kind: timeIn('ms', 10, 60_000),
    default: '150',
    help: "milliseconds between the leader's Commit messages; elections are timed from it",
  },
  electionTimeoutMs: {
    name: 'election-timeout',
    kind: timeIn('ms', 25, 150_000),
    help: 'the least silence that starts an election (default, and at least: 2.5 heartbeats)',
  },
  timeouts: {
    name: 'timeouts',
    kind: oneOf('adaptive', 'classic'),
    default: 'adaptive',
    help: 'whether repeated elections lengthen the timeout, which ends partial partitions',
  },
  trim: {
    name: 'trim',
    kind: oneOf('adaptive', 'quorum', 'periodic'),
    default: 'adaptive',
    help: 'trim the log up to what every peer has executed, what this one has, or its last full snapshot',
  },
  snapshotCount: {
    name: 'snapshot-count',
    kind: integer(1, 1_000_000_000),
    default: String(DEFAULT_SNAPSHOT_COUNT),
    help: 'with --trim periodic, how many slots lie between snapshots',
  },
  ...CLUSTER_ROWS,
  maxMemoryBytes: {
    name: 'max-memory-bytes',
    kind: bytes(128 * 2 ** 20),
    help: "the memory to size caches, the log and buffers for (default: the machine's, or the container's limit)",
  },
  maxLogBytes: {
    name: 'max-log-bytes',
    kind: bytes(64 * 1024),
    help: 'how large the log may grow while it waits for an absent peer (default: up to 256MiB, by the memory and the size of the data)',
  },
  maxConnections: {
    name: 'max-connections',
    kind: integer(1, 1_000_000),
    default: '4096',
    help: 'how many client connections may be open at once',
  },
  placement: {
    name: 'placement',
    kind: oneOf('grouped', 'per-role'),
    default: 'grouped',
    help: 'whether the consensus roles share a thread or have one each',
  },
  inspect: {
    name: 'inspect',
    kind: orOff(localAddress),
    help: 'where to serve the inspector, a page that shows the cluster working',
  },
  inspectToken: {
    name: 'inspect-token',
    kind: bearerToken,
    help: 'what the inspector asks of its users (needed unless it is on loopback)',
  },
  inspectValues: {
    name: 'inspect-values',
    kind: boolean,
    help: 'show values in the inspector as well as keys (default: only under dev)',
  },
  inspectStately: {
    name: 'inspect-stately',
    kind: webUrl,
    help: "offer to feed Stately's inspector at this address, such as https://stately.ai/inspect",
  },
  logLevel: {
    name: 'log-level',
    kind: { ...oneOf('debug', 'info', 'warn', 'error', 'fatal', 'silent'), placeholder: 'LEVEL' },
    default: 'info',
    help: 'the least severe message to log: debug, info, warn, error, fatal or silent',
  },
} as const satisfies Record<string, Row>;

export type Key = keyof typeof TABLE;

export const ROWS = Object.entries(TABLE) as readonly [Key, Row][];

/** What the library calls the setting with this flag. */
export function optionOf(name: string): string {
  return name.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
}

/** A setting goes by its flag's name, by its option's, and by its key in the table. */
export function keyNamed(given: string): Key | undefined {
  return ROWS.find(([key, { name }]) => [key, name, optionOf(name)].includes(given))?.[0];
}

export const VARIABLE_PREFIX = 'QUORATE_';

export function variableOf(name: string): string {
  return VARIABLE_PREFIX + name.toUpperCase().replaceAll('-', '_');
}
