/** The `grpc_server_*` metrics. A call only adds to plain numbers: prom-client would hash its labels. */

/** By gRPC's status code. */
const CODE_NAMES = (
  'OK Canceled Unknown InvalidArgument DeadlineExceeded NotFound AlreadyExists PermissionDenied ' +
  'ResourceExhausted FailedPrecondition Aborted OutOfRange Unimplemented Internal Unavailable ' +
  'DataLoss Unauthenticated'
).split(' ');
const BUCKETS_S = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, Infinity];

export type CallType = 'unary' | 'server_stream' | 'bidi_stream';

export class MethodMetrics {
  started = 0;
  readonly labels: string;
  readonly handled = new Float64Array(CODE_NAMES.length);
  /** Empty for a method that is not timed. Each call is counted in one bucket only. */
  readonly buckets: Float64Array;
  seconds = 0;

  /** `fullName` is as in `etcdserverpb.KV/Range`. */
  constructor(fullName: string, type: CallType, isTimed: boolean) {
    const [service, method] = fullName.split('/');
    this.labels = `grpc_method="${method}",grpc_service="${service}",grpc_type="${type}"`;
    this.buckets = new Float64Array(isTimed ? BUCKETS_S.length : 0);
  }

  finish(code: number, durationMs: number): void {
    (this.handled[code] as number)++;
    if (this.buckets.length === 0) return;
    const seconds = durationMs / 1000;
    let at = 0;
    while (seconds > (BUCKETS_S[at] as number)) at++;
    (this.buckets[at] as number)++;
    this.seconds += seconds;
  }
}

export class CallMetrics {
  receivedBytes = 0;
  sentBytes = 0;
  /** Each is added when it is first called. */
  readonly methods = new Map<object, MethodMetrics>();

  render(): string {
    const methods = [...this.methods.values()];
    const started = methods.map(({ labels, started }) => `{${labels}} ${started}`);
    const handled = methods.flatMap(({ labels, handled }) =>
      CODE_NAMES.flatMap((name, code) =>
        code === 0 || handled[code] ? `{grpc_code="${name}",${labels}} ${handled[code]}` : [],
      ),
    );
    return [
      family('started_total', 'counter', 'Calls begun.', started),
      family('handled_total', 'counter', 'Calls ended, by status.', handled),
      family('handling_seconds', 'histogram', 'How long a call took.', methods.flatMap(timesOf)),
    ].join('');
  }
}

function timesOf({ labels, buckets, seconds }: MethodMetrics): string[] {
  if (buckets.length === 0) return [];
  let count = 0;
  const lines = BUCKETS_S.map((bound, at) => {
    count += buckets[at] as number;
    return `_bucket{${labels},le="${bound === Infinity ? '+Inf' : bound}"} ${count}`;
  });
  return [...lines, `_sum{${labels}} ${seconds}`, `_count{${labels}} ${count}`];
}

function family(suffix: string, type: string, help: string, samples: string[]): string {
  const name = `grpc_server_${suffix}`;
  const lines = samples.map((sample) => `${name}${sample}\n`).join('');
  return `\n# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines}`;
}
