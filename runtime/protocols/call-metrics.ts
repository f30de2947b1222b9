/** The `grpc_server_*` metrics. */
import { type Family, Histogram, type Labels, type Sample } from './prometheus.ts';

/** By gRPC's status code. */
const CODE_NAMES = (
  'OK Canceled Unknown InvalidArgument DeadlineExceeded NotFound AlreadyExists PermissionDenied ' +
  'ResourceExhausted FailedPrecondition Aborted OutOfRange Unimplemented Internal Unavailable ' +
  'DataLoss Unauthenticated'
).split(' ');
const BUCKETS_S = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

export type CallType = 'unary' | 'server_stream' | 'bidi_stream';

export class MethodMetrics {
  started = 0;
  readonly labels: Labels;
  readonly handled = new Float64Array(CODE_NAMES.length);
  /** Absent for a method that is not timed. */
  readonly seconds: Histogram | undefined;

  /** `fullName` is as in `etcdserverpb.KV/Range`. */
  constructor(fullName: string, type: CallType, isTimed: boolean) {
    const [service = '', method = ''] = fullName.split('/');
    this.labels = { grpc_method: method, grpc_service: service, grpc_type: type };
    this.seconds = isTimed ? new Histogram(BUCKETS_S) : undefined;
  }

  finish(code: number, durationMs: number): void {
    (this.handled[code] as number)++;
    this.seconds?.observe(durationMs / 1000);
  }
}

export class CallMetrics {
  receivedBytes = 0;
  sentBytes = 0;
  /** Each is added when it is first called. */
  readonly methods = new Map<object, MethodMetrics>();

  families(): Family[] {
    const family = (
      name: string,
      help: string,
      of: (method: MethodMetrics) => Sample[],
    ): Family => ({
      name: `grpc_server_${name}`,
      help,
      samples: () => [...this.methods.values()].flatMap(of),
    });
    const times = ({ labels, seconds }: MethodMetrics): Sample[] => seconds?.samples(labels) ?? [];
    return [
      family('started_total', 'Calls begun.', ({ labels, started }) => [[labels, started]]),
      family('handled_total', 'Calls ended, by status.', handledOf),
      { ...family('handling_seconds', 'How long a call took.', times), type: 'histogram' },
    ];
  }
}

function handledOf({ labels, handled }: MethodMetrics): Sample[] {
  return CODE_NAMES.flatMap((name, code): Sample[] => {
    const count = handled[code] as number;
    return code === 0 || count > 0 ? [[{ grpc_code: name, ...labels }, count]] : [];
  });
}
